# No controller at all keeps more than ±0.701 safe. A saturated linear law is safe from this box.
states: [p, v]
inputs: [u]
model: {p: p + 0.1*v + 0.005*u, v: v + 0.1*u}
data: {simulate: {steps: 10, runs: 3}}
sets:
  state: {p: [-1, 1], v: [-1, 1]}
  input: {u: [-1, 1]}
  initial: {p: [-0.63, 0.63], v: [-0.63, 0.63]}
require: {horizon: infinite}
