"""Making a study of a job: its model, its starts and its defaults."""
