# A zonal flow breaks down into a block within 50 time units.
# Direct runs give 4.9e-4.
name: Onset of blocking
seed: 1
model:
  name: charney_devore
  params: {epsilon: 0.01}
  dt: 0.05
  start: zonal
event:
  kind: maximum
  observable: x1
  below: 1.5
  horizon: 50
stop: {relative_error: 0.1}
