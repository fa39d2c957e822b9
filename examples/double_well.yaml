# Your own equations: a particle just outside the bottom of one well reaches the other before it
# falls back. The exact answer for this time step is 2.42e-4.
name: Over the barrier
seed: 1
model:
  name: equations
  params: {beta: 30}
  drift: {x: x - x**3}
  noise: {x: sqrt(2/beta)}
  dt: 0.02
  start: {x: -0.8}
event:
  kind: transition
  target: x > 0.9
  avoid: x < -0.9
stop: {relative_error: 0.02}
