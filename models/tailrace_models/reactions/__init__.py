"""Models of populations that change by random jumps."""
