# The input may start anywhere, so also past its limits.
# The right result: refuted, as it is with [-100, 100]. Only an input that `initial` does not mention is synthesis's to pick.
states: [x]
inputs: [u]
model: {x: 1.1*x + 0.1*u}
data: {simulate: {steps: 10, runs: 3}}
sets:
  state: {x: [-1, 1]}
  input: {u: [-5, 5]}
  initial: {x: [-0.1, 0.1], u: [-inf, inf]}
require: {horizon: infinite}
