# A simulated rig that logs only its output, with the input one row late.
states: [y]
inputs: [u]
past: {y: 1}
disturbances: {d: [0, 1]}
parameters: {a: [0, 2], b: [-1, 1], c: null, e: [0, 0.5]}
equations: {y: a*y + b*y(-1) + c*u + e*d}
rms: {log: 0.003, running: 0.006, memory: 5}
tolerance: {u: 0.004}
data: {file: rig.csv, time: t, shift: {u: 1}, every: 2, average: true}
sets:
  state: {y: [-1, 1]}
  input: {u: [-2, 2]}
  domain: {y: [-3, 3]}
  initial: [{y: [-0.1, 0.1]}, {where: ["(y - 0.2)^2 <= 0.01"]}]
  unsafe: [{y: [0.9, 1], y(-1): [0.8, 1]}]
require: {horizon: infinite, reach: {y: [-0.5, 0.5]}}
