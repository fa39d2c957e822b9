# 222 summers left to themselves. Later jobs name its id as model.control.
kind: control
name: PlaSim control
seed: 1
model: {name: plasim, spinup: 1020}    # in which the soil forgets its start
length: 20000
runs: 4
keep_every: 24
