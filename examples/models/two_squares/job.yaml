name: High mean drag on two squares
seed: 1
model: {name: two_squares}
event: {kind: average, observable: drag, above: 2.3, horizon: 60}
method: {name: gktl, replicas: 16, tilt: 0.5, interval: 10}
stop: {repeats: 1, total_steps: 60000}
paths: {fields: [velocity_x, speed], lags: [-30]}
