# How likely is the ring's mean energy over 2.4 time units to pass 12.3? It is about 1e-5.
name: High energy, in batches
seed: 1
model: {name: jax_ring}
event: {kind: average, observable: energy, above: 12.3, horizon: 2.4}
stop: {total_steps: 300000}
