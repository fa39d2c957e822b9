# 151 summers left to themselves. Later jobs name its id as model.control.
kind: control
name: PlaSim control
seed: 1
model: {name: plasim}
length: 13600
runs: 2
keep_every: 24
