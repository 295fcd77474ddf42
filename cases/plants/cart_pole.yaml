# A pole of 0.1 kg and 0.5 m, balanced on a cart of 1 kg: the full equations, with steps of 0.02 s.
states: [x, v, θ, ω]
inputs: [force]
dictionary:
  - force/(1 + 0.1*sin(θ)^2)
  - sin(θ)*(0.5*ω^2 - 9.81*cos(θ))/(1 + 0.1*sin(θ)^2)
  - force*cos(θ)/(1 + 0.1*sin(θ)^2)
  - sin(θ)*(1.1*9.81 - 0.05*ω^2*cos(θ))/(1 + 0.1*sin(θ)^2)
data:
  simulate: {steps: 6, runs: 8, seed: 1}
model:
  x: x + 0.02*v
  v: v + 0.02*(force/(1 + 0.1*sin(θ)^2) + 0.1*(sin(θ)*(0.5*ω^2 - 9.81*cos(θ))/(1 + 0.1*sin(θ)^2)))
  θ: θ + 0.02*ω
  ω: ω + 0.04*(sin(θ)*(1.1*9.81 - 0.05*ω^2*cos(θ))/(1 + 0.1*sin(θ)^2) - force*cos(θ)/(1 + 0.1*sin(θ)^2))
sets:
  state: {x: [-2.4, 2.4], v: [-3, 3], θ: [-0.5, 0.5], ω: [-3, 3]}
  input: {force: [-20, 20]}
  initial: {x: [-0.1, 0.1], v: [-0.1, 0.1], θ: [-0.05, 0.05], ω: [-0.05, 0.05]}
require:
  horizon: infinite
