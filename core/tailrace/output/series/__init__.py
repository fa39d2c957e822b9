"""The summary, plots and exports of a series' return levels."""
