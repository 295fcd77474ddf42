# Three arbitrary rows. Two steps fix two unknowns, so no step is left that could contradict the dictionary or the noise bound.
# The right result: the verdict comes with a notice that says so, in the terminal, the JSON and the report.
states: [x]
inputs: [u]
data: {file: no_spare_step.csv}
noise: 0.0001
sets:
  state: {x: [-1, 1]}
  input: {u: [-5, 5]}
  initial: {x: [-0.1, 0.1]}
require: {horizon: infinite}
