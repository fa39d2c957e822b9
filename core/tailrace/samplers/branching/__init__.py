"""Growing branches off ordinary long runs. `sampler.py` explains the algorithm."""
