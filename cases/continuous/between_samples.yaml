# One turn in each period: every sample is safe, and the path between them is not. It is refuted.
time: continuous
period: 1
states: [x, y]
model: {x: -0.01*x - 2*pi*y, y: 2*pi*x - 0.01*y}
sets:
  initial: {x: [0.9, 1], y: [-0.05, 0.05]}
  unsafe: [{x: [null, -0.5]}]
require: {horizon: infinite}
