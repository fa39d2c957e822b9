# Build the program first, with make.
adapter: command
description: An Ornstein-Uhlenbeck process, in Fortran
dt: 0.1
segment_steps: 5
observables: [x]
params: {rate: 1.0}
start: ["{model_dir}/sim", init]
advance: ["{model_dir}/sim", run, "{steps}", "{seed}", "{params.rate}"]
state: [restart.dat]
output: observables.csv
timeout: 60
