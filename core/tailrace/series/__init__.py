"""Return periods from a time series."""
