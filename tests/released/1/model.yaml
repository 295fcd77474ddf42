# A model without a log, with a term outside the dictionary, and a proof that takes cells.
states: [x]
inputs: [u]
model: {x: 1.05*x + 0.01*sin(x) + 0.1*u}
sets:
  state: {x: [-5, 5]}
  input: {u: [-1, 1]}
  initial: {x: [-1, 1], u: 0}
require: {horizon: 5}
