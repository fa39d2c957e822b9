# It needs JAX: pip install '.[jax]' in a clone.
adapter: python
source: ring.py:Ring
description: The Lorenz-96 ring in JAX, 64 members at a time
params:
  sites: {default: 40, least: 4, whole: true}
  forcing: 8.0
