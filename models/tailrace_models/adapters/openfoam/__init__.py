"""The adapter for an OpenFOAM case."""
