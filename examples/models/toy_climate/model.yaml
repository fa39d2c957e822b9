adapter: python
source: climate.py:Climate
description: A toy climate with seasons, chaotic weather and a slow soil
params:
  warming: {default: 0.0, description: added to every temperature}
units: {time: day, tas: degC, temperature: degC}
calendar: noleap
start_date: 0001-01-01
stationary: yearly
spinup: 365
