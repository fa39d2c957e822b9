# How often is the drag's mean over 30 units of time above 3.11, and what is the flow then?
# Its usual value is 3.03. The control run is made first. It and the branches take 4,000 units each.
name: High mean drag on two squares
seed: 1
model:
  name: two_squares
  control: {length: 4000, runs: 2, keep_every: 10}
event: {kind: maximum, observable: drag, window: 30, above: 3.11}
stop: {total_steps: 80000}
paths: {fields: [velocity_x, speed], lags: [-30]}
