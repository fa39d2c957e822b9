"""Deterministic chaotic models, whose only randomness is their start."""
