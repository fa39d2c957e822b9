# The smallest displacement from rest that makes a neuron fire. Only the start is random.
kind: instanton
name: Exciting a neuron
seed: 1
model:
  name: fitzhugh_nagumo
  start: rest
  uncertain: {x: 1.414214, y: 1.414214}
event: {kind: maximum, observable: x, above: 1.6, horizon: 3}
