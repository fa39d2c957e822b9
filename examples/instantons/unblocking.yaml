# And the way back, which is not the same path reversed.
kind: instanton
name: From blocked to zonal flow
seed: 1
model: {name: charney_devore}
path: {from: blocked, to: zonal}
