"""The summary, plots and exports of a probability."""
