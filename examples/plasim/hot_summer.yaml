# How hot is the European summer that comes once in 500 years, and what comes before it?
# The control run is made first. It and the branches take 40 years each.
name: A hot European summer
seed: 1
model:
  name: plasim_seasons
  control: {length: 14400, runs: 2}
event: {kind: average, observable: temperature, during: JJA, anomaly: true, return_period: 500 years}
stop: {total_steps: 460800}
paths: {fields: [temperature, z500, soil], lags: [-90]}
