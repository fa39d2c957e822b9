# The likeliest way for zonal flow to become blocked, with its stream function.
kind: instanton
name: From zonal to blocked flow
seed: 1
model: {name: charney_devore}
path: {from: zonal, to: blocked}
