"""Arrays, errors, folders, randomness and compiling: what every layer may use."""
