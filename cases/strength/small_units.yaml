# The inputs have no limits, so their unit cannot matter.
states: [x, y]
inputs: [u, v]
model: {x: x + 0.001*y + 0.001*u, y: -3*y - 2*x + 0.001*v}
data: {simulate: {steps: 3, runs: 10}}
sets:
  initial: {x: [0.5, 1.5], y: [0.5, 1.5]}
  unsafe: [{x: [-2.4, -1.6], y: [-2.4, -1.6]}]
require: {horizon: infinite}
