# Noise, a log without a model, polytopes, a free input, and a finite horizon.
states: [x]
inputs: [a, b]
dictionary: [1, tanh(a)]
noise: 0.01
data: {file: noisy.csv}
sets:
  state: {x: [-3, 3]}
  input: {where: ["-2 <= a + b <= 2", "-2 <= a - b <= 2"]}
  initial: {x: [-1, 1], b: [-0.1, 0.1], where: [x + b <= 1]}
  unsafe:
    - {x: [2.5, 3]}
