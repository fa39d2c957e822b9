# How often is Europe 3 K warmer than usual for a month, and what is the weather then?
# The control run is made first. It and the branches take 5,000 days each.
name: A month-long European heat wave
seed: 1
model:
  name: plasim
  control: {length: 5000, runs: 2, keep_every: 8, seed: 1}
event: {kind: maximum, observable: temperature, anomaly: true, window: 30, above: 3}
stop: {total_steps: 160000}
paths: {fields: [z500, temperature], lags: [-30, -15]}
