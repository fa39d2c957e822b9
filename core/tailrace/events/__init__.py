"""An event or a score, turned into what a simulator must monitor along a path."""
