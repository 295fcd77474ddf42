# check with no_control.yaml. From x = 1.6 the next value is about 50.
# The right result: refuted, as it is with the power written x^23.
states: [x]
inputs: [u]
model: {x: 0.5*x + 0.001*x²³ + 0*u}
sets:
  state: {x: [-2, 2]}
  input: {u: [-1, 1]}
  initial: {x: [-1.6, 1.6], u: 0}
require: {horizon: infinite}
