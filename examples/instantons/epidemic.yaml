# Infections pass 20% with weak noise. The paths are pushed along the instanton, and cloned.
name: An epidemic, guided by its instanton
seed: 1
model: {name: sir, params: {epsilon: 0.01}, start: endemic}
event: {kind: final, observable: I, above: 0.2, horizon: 100}
method: {name: guided, replicas: 1000}
stop: {relative_error: 0.03}
