"""Jobs and results as plain data, and reading them from JSON or YAML."""
