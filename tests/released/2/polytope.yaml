# No ellipsoid fits between these boxes.
states: [x, y]
model: {x: 0.5*x + 0.25*y, y: 0.5*y}
sets:
  state: {x: [-1, 1], y: [-1, 1]}
  initial: {x: [-0.9, 0.9], y: [-0.9, 0.9]}
require: {horizon: infinite}
