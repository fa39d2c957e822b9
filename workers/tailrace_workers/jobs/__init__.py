"""Stored jobs: what users do with them, and how finished units advance them."""
