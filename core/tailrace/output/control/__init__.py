"""Showing a control run."""
