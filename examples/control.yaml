# One long run of a chaotic model, which later jobs on it can share. They name its id as model.control.
kind: control
name: A control run
seed: 1
model: {name: lorenz96}
length: 20000
