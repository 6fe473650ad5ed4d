"""Weighted least squares: `wls`, observability, and the fit from an admittance matrix alone."""
