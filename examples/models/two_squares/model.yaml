# Two square cylinders side by side, at a Reynolds number of 1,000. Their wake is chaotic.
adapter: openfoam
description: Flow past two squares; time is in passages of one square
solver: icoFoam
mesh: [[blockMesh], [topoSet], [subsetMesh, fluid, -patch, squares, -overwrite]]
dt: 0.05
segment_steps: 100
base: 100
stationary: true
spinup: 100
params:
  viscosity: {default: 0.001, least: 0.0005}
templates: [constant/transportProperties]
observables:
  drag: {function: forces, column: Cd}
  lift: {function: forces, column: Cl}
  wake: {function: probes, field: U, probe: 0, component: x}
perturbation: 0.01
timeout: 300
