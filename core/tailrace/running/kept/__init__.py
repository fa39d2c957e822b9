"""Running a result's kept paths again: for a start, for restart files, or to replay one."""
