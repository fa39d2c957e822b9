"""Making the result of a probability job from its pool."""
