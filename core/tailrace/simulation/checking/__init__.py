"""`tailrace check`: finding the faults of a coupling before a week is spent on it."""
