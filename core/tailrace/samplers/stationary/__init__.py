"""Samplers for a stationary model, where any window of a long run can stand for a path."""
