# The Van der Pol oscillator x'' = (1 − x²)·x' − x + u, kept inside its limit cycle. Steps of 0.05 s.
states: [x, v]
inputs: [u]
dictionary: [x^2*v, x^2, x*v]
data:
  simulate: {steps: 15, runs: 3, seed: 1}
model:
  x: x + 0.05*v
  v: v + 0.05*((1 - x^2)*v - x + u)
sets:
  state: {x: [-2, 2], v: [-3, 3]}
  input: {u: [-10, 10]}
  initial: {x: [-0.6, 0.6], v: [-0.6, 0.6], u: [-0.1, 0.1]}
  unsafe:
    - {x: [1.2, 2], v: [1, 3]}
require:
  horizon: infinite
