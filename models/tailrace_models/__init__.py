"""The built-in simulators, found through the `tailrace.models` entry points."""
