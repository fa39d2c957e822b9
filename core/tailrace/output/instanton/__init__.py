"""An instanton in words, plots and files."""
