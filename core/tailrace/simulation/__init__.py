"""The simulator protocol, the model catalogue, segments, and the checks of a coupling."""
