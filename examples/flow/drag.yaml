# How high is the drag on the square, averaged over 40 units of time, once in 5 million of them?
name: Extreme drag
seed: 1
model: {name: lbm_channel, params: {segment: 2}}
event: {kind: maximum, observable: drag, window: 40, return_period: 5e6}
stop: {total_steps: 8e6}    # 100,000 units of time
paths: {keep: 0, fields: [speed, pressure, vorticity], lags: [-44, -20]}
