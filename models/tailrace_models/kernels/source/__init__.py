"""Generating a kernel's source from formulas."""
