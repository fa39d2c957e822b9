"""A job from start to end: its kind, its checks, its repeats, and when it stops."""
