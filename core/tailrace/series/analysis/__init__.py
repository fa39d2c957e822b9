"""From a record to return levels: its blocks or peaks, the fit, and the warnings."""
