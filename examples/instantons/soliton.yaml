# Forcing at the largest scale alone raises a tall, narrow wave.
kind: instanton
name: An extreme Korteweg-de Vries wave
seed: 1
model: {name: kdv}
event: {kind: final, observable: height, above: 10, horizon: 1}
