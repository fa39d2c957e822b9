"""Costly models: those that are run one state at a time, a segment at a time, from files."""
