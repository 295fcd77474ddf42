# A steel ball under an electromagnet: gap'' = 9.81 − (C/m)·current²/gap², with C/m = 0.001. Steps of 1 ms.
# The gap is about 0.01 m and the voltage about 10 V. The coil has 10 Ω and 0.1 H.
states: [gap, speed, current]
inputs: [voltage]
dictionary: [1, current^2/gap^2]
data:
  simulate: {steps: 6, runs: 6, seed: 1}
model:
  gap: gap + 0.001*speed
  speed: speed + 0.001*(9.81 - 0.001*current^2/gap^2)
  current: current + 0.001*(voltage - 10*current)/0.1
sets:
  state: {gap: [0.005, 0.015], speed: [-0.3, 0.3], current: [0, 2]}
  input: {voltage: [0, 24]}
  initial: {gap: [0.0098, 0.0102], speed: [-0.005, 0.005], current: [0.97, 1.01]}
require:
  horizon: infinite
