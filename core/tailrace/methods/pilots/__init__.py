"""What pilots share: their trial runs, and measuring a stationary model and its perturbation."""
