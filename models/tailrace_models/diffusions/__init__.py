"""Models of a few variables that are driven by Gaussian noise."""
