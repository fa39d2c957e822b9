"""Presenting any `Program` to the samplers as a model that runs segment by segment."""
