# A bistable field flips by growing a nucleus, which steepens and travels. About a minute.
kind: instanton
name: Nucleation in the Burgers-Huxley equation
seed: 1
model: {name: burgers_huxley}
path: {from: minus, to: plus}
