# Return times of Europe's 8-day mean anomaly by cloning, as in figure 16 of Carney et al. (2020).
# Run it with --control, and the id that control.yaml gave.
name: Hot weeks by cloning
seed: 1
model: {name: plasim}
event: {kind: maximum, observable: anomaly, window: 8, above: 3.5, horizon: 136}
method: {name: gktl, replicas: 100, tilt: 0.05, interval: 8}
stop: {repeats: 1}
