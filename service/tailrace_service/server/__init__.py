"""Putting the API and the pages together, and keeping the processes running."""
