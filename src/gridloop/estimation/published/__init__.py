"""The papers' methods: `voltage_kalman`, `fopc` and `event_kalman`."""
