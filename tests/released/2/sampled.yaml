# Continuous time with a held input, from simulated derivatives.
time: continuous
period: 0.1
states: [x]
inputs: [u]
dictionary: [sin(x)]
noise: 0.001
data: {file: sampled.csv, rates: {x: dx}}
sets:
  state: {x: [-1, 1]}
  input: {u: [-4, 4]}
  initial: {x: [-0.5, 0.5]}
require: {horizon: infinite}
