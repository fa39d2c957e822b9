"""The summary, plots and exports of an instanton."""
