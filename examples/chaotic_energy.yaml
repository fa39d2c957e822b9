# Direct simulation of a chaotic model: how much of the time is its energy above 230?
# Long runs give 6.5e-3.
name: Lorenz-96 energy
seed: 1
model:
  name: lorenz96
  params: {sites: 32, forcing: 64}
  dt: 0.002
  start: stationary
event:
  kind: final
  observable: energy
  above: 230
  horizon: 1.28
method: {name: mc}
stop: {relative_error: 0.1}
