# How the prey surges in one unit of time, and the action of other levels.
kind: instanton
name: An outbreak of prey
seed: 1
model: {name: lotka_volterra, dt: 0.001, start: equilibrium}
event: {kind: final, observable: a, above: 0.35, horizon: 1}
levels: [0.2, 0.25, 0.3, 0.4, 0.45, 0.5]
