# A steep front in stationary Burgers turbulence. With no horizon, the path is infinitely long.
kind: instanton
name: An extreme gradient in Burgers turbulence
seed: 1
model: {name: burgers}
event: {kind: final, observable: gradient, below: -10}
