# It is refuted. Whatever the input, the first step leaves the state set.
states: [x]
inputs: [u]
model: {x: 2*x + 0.1*u}
data: {simulate: {steps: 3, runs: 5}}
sets:
  state: {x: [-1, 1]}
  input: {u: [-1, 1]}
  initial: {x: [0.8, 0.9]}
require: {horizon: infinite}
