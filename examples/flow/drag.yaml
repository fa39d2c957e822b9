# How often does the drag on the square, averaged over 40 units of time, pass 2.4? Its mean is 1.6.
name: Extreme drag
seed: 1
model: {name: lbm_channel, params: {segment: 2}}
event: {kind: maximum, observable: drag, window: 40, above: 2.4, curve_from: 2}
stop: {total_steps: 4e7}    # 500,000 units of time
paths: {keep: 0, fields: [speed, pressure, vorticity], lags: [-44, -20]}
