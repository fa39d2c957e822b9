"""Running a probability job: its checks, its pilot, its repeats, and when it stops."""
