"""Builds the federates from a scenario, and drives them on either engine."""
