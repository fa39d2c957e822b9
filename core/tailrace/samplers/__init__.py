"""The algorithms, as in the papers. Each runs a batch of independent repeats on a `Simulator`."""
