# A purely linear plant, so there is no dictionary: a unit mass that must stay clear of a wall. Steps of 0.1 s.
states: [position, velocity]
inputs: [force]
noise: 0.001
data:
  simulate: {steps: 20, runs: 4, seed: 1}
model:
  position: position + 0.1*velocity + 0.005*force
  velocity: velocity + 0.1*force
sets:
  state: {position: [-5, 5], velocity: [-2, 2]}
  input: {force: [-1, 1]}
  initial: {position: [-1, 1], velocity: [-0.5, 0.5]}
  unsafe:
    - where: [position + velocity >= 2.5]
require:
  horizon: infinite
