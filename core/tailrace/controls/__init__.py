"""Control runs: long unperturbed runs that are stored, and serve later jobs on the same model."""
