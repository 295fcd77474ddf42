# No controller at all keeps more than ±1.706 safe. A saturated linear law is safe from this box.
states: [x, y]
inputs: [u]
dictionary: [x^3]
model: {x: x + 0.05*y, y: y + 0.05*(x - x^3 - 0.2*y + u)}
data: {simulate: {steps: 10, runs: 3}}
sets:
  state: {x: [-2, 2], y: [-2, 2]}
  input: {u: [-1, 1]}
  initial: {x: [-1.535, 1.535], y: [-1.535, 1.535]}
require: {horizon: infinite}
