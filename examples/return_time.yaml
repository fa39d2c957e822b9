# How often does a noisy variable stray seven standard deviations from its mean?
# Direct simulation would need some 1e15 steps for this precision. The exact answer is 2.49e10.
name: Seven sigma
seed: 1
model:
  name: ou
  params: {alpha: 1, sigma: 1}
  dt: 0.01
  start: stationary
event:
  kind: maximum
  observable: x
  above: 4.95
  horizon: 5
method: {name: ams, replicas: 1000}
stop: {relative_error: 0.05}
