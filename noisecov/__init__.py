"""Learn a filter's noise covariances from a short log."""
