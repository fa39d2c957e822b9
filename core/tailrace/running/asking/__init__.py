"""Asking a new question of an ensemble that a job or a control run has kept."""
