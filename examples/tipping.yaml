# Does it tip in time? A slow variable y sits in the left of two wells, which a ramp makes ever
# shallower. Chaotic weather, a Lorenz-96 ring, pushes it about. There is no noise and no steady
# state, so branches grow off independent members.
name: Tipping under a ramp
seed: 1
model:
  name: equations
  dt: 0.05
  scheme: rk4
  params: {ramp: 0.0082}
  drift:
    y: (y - y**3 + ramp * t + 0.04 * (x0 - 2.3)) / 2
    x0: x11 * (x1 - x10) - x0 + 8
    x1: x0 * (x2 - x11) - x1 + 8
    x2: x1 * (x3 - x0) - x2 + 8
    x3: x2 * (x4 - x1) - x3 + 8
    x4: x3 * (x5 - x2) - x4 + 8
    x5: x4 * (x6 - x3) - x5 + 8
    x6: x5 * (x7 - x4) - x6 + 8
    x7: x6 * (x8 - x5) - x7 + 8
    x8: x7 * (x9 - x6) - x8 + 8
    x9: x8 * (x10 - x7) - x9 + 8
    x10: x9 * (x11 - x8) - x10 + 8
    x11: x10 * (x0 - x9) - x11 + 8
  start: {y: -1, x0: 2, x1: 2, x2: 2, x3: 2, x4: 2, x5: 2, x6: 2, x7: 2, x8: 2, x9: 2, x10: 2, x11: 2}
  uncertain: {x0: 3, x1: 3, x2: 3, x3: 3, x4: 3, x5: 3, x6: 3, x7: 3, x8: 3, x9: 3, x10: 3, x11: 3}
event: {kind: transition, target: y > 0, horizon: 50}
stop: {relative_error: 0.15}
