"""Follows the inverters' output from their reports and orders, whatever the method."""
