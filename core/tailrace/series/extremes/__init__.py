"""Extreme value distributions, and fitting them to data. Nothing here knows of jobs."""
