# Sixteen summers, of which the hotter are cloned every 8 days.
name: A European heat wave
seed: 1
model: {name: plasim}
event: {kind: average, observable: anomaly, above: 2, horizon: 48}
method: {name: gktl, replicas: 16, tilt: 0.04, interval: 8}
stop: {repeats: 1, total_steps: 41000}    # 32 steps a day; spin-up and the replay are counted
paths: {restarts: 1}
