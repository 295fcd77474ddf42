# The Lorenz system with σ = 10, ρ = 28 and β = 8/3, held near its unstable origin by one input. Steps of 0.01 s.
states: [x, y, z]
inputs: [u]
dictionary: [x*z, x*y]
data:
  simulate: {steps: 10, runs: 4, seed: 1}
model:
  x: x + 0.01*10*(y - x)
  y: y + 0.01*(28*x - y - x*z + u)
  z: z + 0.01*(x*y - 8/3*z)
sets:
  state: {x: [-20, 20], y: [-20, 20], z: [-20, 20]}
  input: {u: [-300, 300]}
  initial: {x: [-1, 1], y: [-1, 1], z: [-1, 1], u: [-1, 1]}
require:
  horizon: infinite
