# How rare is such a summer? The budget is 300 years, and the answer is about once in 1,600.
name: A hot summer
seed: 1
model: {name: toy_climate}
event: {kind: average, observable: tas, above: 22.1, during: JJA}
stop: {total_steps: 109500}
