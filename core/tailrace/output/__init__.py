"""Summaries, plots and exports. Each kind of job has a package here; see `renderers`."""
