# An unstable mass whose actuator saturates: the command acts only through tanh. Steps of 0.05 s.
states: [position, velocity]
inputs: [command]
dictionary: [tanh(command)]
data:
  simulate: {steps: 10, runs: 3, seed: 1}
model:
  position: position + 0.05*velocity
  velocity: velocity + 0.05*(0.5*position + 2*tanh(command))
sets:
  state: {position: [-3, 3], velocity: [-3, 3]}
  input: {command: [-5, 5]}
  initial: {position: [-0.5, 0.5], velocity: [-0.5, 0.5]}
require:
  horizon: infinite
