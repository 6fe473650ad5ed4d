"""The default method, `kalman`."""
