# A toy summer, with time in days: the ten-day mean temperature passes 296 K within 90 days.
name: A ten-day heat wave
seed: 1
model:
  name: equations
  params: {normal: 290, memory: 4, spread: 2}
  drift: {anomaly: -anomaly/memory}
  noise: {anomaly: spread*sqrt(2/memory)}
  observables: {temperature: normal + anomaly}
  dt: 0.25
  start: stationary
  units: {time: day, temperature: K, anomaly: K}
event:
  kind: maximum
  observable: temperature
  window: 10
  above: 296
  horizon: 90
