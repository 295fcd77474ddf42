# Euler's equations for a tumbling rigid body with inertias (2, 3, 4). Its three thrusters share one supply, so the
# torques are limited in sum: |a| + |b| + |c| ≤ 1.5. Steps of 0.1 s.
states: [p, q, r]
inputs: [a, b, c]
dictionary: [q*r, p*r, p*q]
data:
  simulate: {steps: 12, runs: 3, seed: 1}
model:
  p: p + 0.1*(-q*r + a)/2
  q: q + 0.1*(2*p*r + b)/3
  r: r + 0.1*(-p*q + c)/4
sets:
  state: {p: [-1, 1], q: [-1, 1], r: [-1, 1]}
  input:
    where:
      - a + b + c <= 1.5
      - a + b - c <= 1.5
      - a - b + c <= 1.5
      - a - b - c <= 1.5
      - -a + b + c <= 1.5
      - -a + b - c <= 1.5
      - -a - b + c <= 1.5
      - -a - b - c <= 1.5
  initial: {p: [-0.2, 0.2], q: [-0.2, 0.2], r: [-0.2, 0.2]}
require:
  horizon: infinite
