# A finite horizon, with a given first input.
states: [x]
inputs: [u]
model: {x: 1.02*x + 0.001*u}
noise: 0.01
tolerance: 0.01
sets:
  state: {x: [-1, 1]}
  input: {u: [-1, 1]}
  initial: {x: [-0.1, 0.1], u: [0, 0.5]}
require: {horizon: 20}
