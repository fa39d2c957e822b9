"""A series' return levels in words, plots and files."""
