# Two rooms in °C, with 5 °C outside. A valve lets water at 55 °C heat the first, so the input multiplies the state,
# and it can only heat. Steps of one minute.
states: [living, bedroom]
inputs: [valve]
dictionary: [1, valve*living]
noise: 0.002
data:
  simulate: {steps: 40, runs: 5, seed: 1}
model:
  living: living + 0.008*(5 - living) + 0.05*(bedroom - living) + 0.01*valve*(55 - living)
  bedroom: bedroom + 0.004*(5 - bedroom) + 0.05*(living - bedroom)
sets:
  state: {living: [18, 25], bedroom: [17, 24]}
  input: {valve: [0, 1]}
  initial: {living: [21, 22], bedroom: [20, 21]}
require:
  horizon: infinite
