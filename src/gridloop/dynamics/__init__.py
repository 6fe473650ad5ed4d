"""Models with dynamics of their own: machines that swing, and DC microgrids."""
