# How hot is the summer that comes once in 1,000 years? The control run has only 100 years.
name: A hot summer
seed: 1
model:
  name: toy_climate
  control: {length: 36500}    # days
event: {kind: average, observable: tas, during: JJA, anomaly: true, return_period: 1000 years}
stop: {total_steps: 36500}    # as many days again
paths: {fields: [temperature]}
