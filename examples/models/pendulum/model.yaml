adapter: python
source: pendulum.py:Pendulum
params:
  damping: {default: 0.5, least: 0, description: friction}
