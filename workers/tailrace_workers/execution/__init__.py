"""A worker at work: claiming a unit, running it, and committing the outcome."""
