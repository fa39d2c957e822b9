"""From independent repeats to an answer with an honest error."""
