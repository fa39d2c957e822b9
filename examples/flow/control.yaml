# One long direct run of the channel, in four pieces. Later jobs name its id as model.control.
kind: control
name: Channel control
seed: 1
model: {name: lbm_channel, params: {segment: 2}}
length: 200000
runs: 4
observables: [drag]
