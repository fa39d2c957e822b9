"""Models declared by formulas: dx = drift dt + noise dW."""
