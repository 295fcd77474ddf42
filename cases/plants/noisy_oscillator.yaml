# oscillator.yaml with uniform noise of 0.003 in each step, logged as 10 runs of 30 steps from across the state set.
states: [x1, x2]
inputs: [u]
dictionary:
  - log(1 + x1^2)
  - log(1 + x2^2)
  - log(1 + u^2)
  - cos(x1)
  - cos(x2)
  - cos(u)
  - sin(u)
noise: 0.003
data:
  simulate: {steps: 30, runs: 10, seed: 1}
model:
  x1: x1 + 0.01*(x2 + sin(u))
  x2: x2 + 0.01*(-x1 + x2 - log(1 + x1^2) + u)
sets:
  state: {x1: [-5, 5], x2: [-5, 5]}
  input: {u: [-15, 15]}
  initial: {x1: [-1, 1], x2: [-1, 1], u: [-0.01, 0.01]}
  unsafe:
    - {x1: [-5, -3], x2: [-5, -3]}
    - {x1: [3, 5], x2: [3, 5]}
require:
  horizon: infinite
