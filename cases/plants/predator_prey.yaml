# Lotka–Volterra populations around their balance at (4, 2.75). Predators are released or culled. Steps of 0.05.
states: [prey, predators]
inputs: [release]
dictionary: [prey*predators]
data:
  simulate: {steps: 10, runs: 3, seed: 1}
model:
  prey: prey + 0.05*(1.1*prey - 0.4*prey*predators)
  predators: predators + 0.05*(0.1*prey*predators - 0.4*predators + release)
sets:
  state: {prey: [1, 8], predators: [0.5, 6]}
  input: {release: [-3, 3]}
  initial: {prey: [3.7, 4.3], predators: [2.55, 2.95]}
require:
  horizon: infinite
