# How often is Europe 3.5 K warmer than usual for a month, and what is the weather then?
# Run it with --control, and the id that control.yaml gave.
name: A month-long European heat wave
seed: 1
model: {name: plasim}
event: {kind: maximum, observable: anomaly, window: 30, above: 3.5, curve_from: 1.5}
stop: {total_steps: 256000}    # 8,000 days
paths: {fields: [z500, temperature], lags: [-30, -15]}
