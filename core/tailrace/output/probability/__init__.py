"""A probability in words, plots and files."""
