"""Scores that are learned from ordinary runs."""
