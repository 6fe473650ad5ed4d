"""Steers the inverters from the estimate."""
