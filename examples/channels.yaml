# Two wells are joined by an upper and a lower channel. Which do the transitions take, and how
# long do they last?
name: Which channel
seed: 1
model:
  name: bi_channel
  params: {beta: 5}
  dt: 0.05
event:
  kind: transition
  target: (x - 1)**2 + y**2 < 0.0025
  avoid: (x + 1)**2 + y**2 < 0.0025
stop: {relative_error: 0.1}
paths:
  means:
    upper_channel: {of: y > 0.5, at: x > 0}
    highest_y: {of: y, over: max}
