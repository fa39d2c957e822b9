"""Trees of simulated segments with their weights, and the sums over them that give answers."""
