"""Formulas from users: parsed against an allow-list into trees, and never run as text."""

from tailrace.formulas.parser import compose, parse
from tailrace.formulas.tree import Formula, name, number

__all__ = ["Formula", "compose", "name", "number", "parse"]
