adapter: python
source: pendulum.py:Pendulum
perturbation: 0.001
params:
  damping: {default: 0.5, least: 0, description: friction}
