# The same return times from a GEV fit to the control run, which costs as much as the cloning.
# Run it with --control, and the id that control.yaml gave.
kind: series
name: Hot weeks by GEV
seed: 1
data: {column: anomaly}
fit: {distribution: gev, block: 136, window: 8}
return_periods: [1000, 10000, 100000, 1000000]
