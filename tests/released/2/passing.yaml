# A flow without inputs that passes an obstacle and leaves its domain.
time: continuous
states: [x, y]
model: {x: 1, y: -y}
sets:
  domain: {x: [0, 5], y: [-2, 2]}
  initial: {x: [0, 0.1], y: [-1, 1]}
  unsafe: [{where: ["(x - 3)^2 + (y - 1)^2 <= 0.25"]}]
require: {horizon: infinite}
