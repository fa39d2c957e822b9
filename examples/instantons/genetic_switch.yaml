# A cell flips from one protein to the other. The noise is that of single molecules.
kind: instanton
name: A genetic switch
seed: 1
model: {name: genetic_switch}
path: {from: a_high, to: b_high}
