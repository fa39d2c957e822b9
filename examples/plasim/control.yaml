# Sixteen summers left to themselves. Every one passes this level, so all their paths are kept.
name: PlaSim control
seed: 2
model: {name: plasim}
event: {kind: average, observable: anomaly, above: -10, horizon: 48}
method: {name: mc, replicas: 16}
stop: {repeats: 1, total_steps: 37000}
