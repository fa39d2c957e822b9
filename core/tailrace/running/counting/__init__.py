"""Counting an event in runs that were made before: a job's ensemble, or a control run."""
