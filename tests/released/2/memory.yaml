# Its certificate is for a saturated law with a clamped integral.
states: [x]
inputs: [u]
model: {x: 0.5*x + 0.5*u + 0.1}
noise: 0.01
sets:
  state: {x: [-2, 2]}
  input: {u: [-1, 1]}
  initial: {x: [-0.5, 0.5]}
require: {horizon: infinite}
