"""Generating a kernel's source from formulas, and compiling it."""
