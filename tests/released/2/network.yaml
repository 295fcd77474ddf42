# A ring with a face for each subsystem, from a simulated table of steps.
states: [x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11]
inputs: [u1, u2, u3, u4, u5, u6, u7, u8, u9, u10, u11]
parameters: [a1, b1, a2, b2, a3, b3, a4, b4, a5, b5, a6, b6, a7, b7, a8, b8, a9, b9, a10, b10, a11, b11]
equations:
  x1: a1*x1 + 0.1*x2 + b1*u1
  x2: a2*x2 + 0.1*x3 + b2*u2
  x3: a3*x3 + 0.1*x4 + b3*u3
  x4: a4*x4 + 0.1*x5 + b4*u4
  x5: a5*x5 + 0.1*x6 + b5*u5
  x6: a6*x6 + 0.1*x7 + b6*u6
  x7: a7*x7 + 0.1*x8 + b7*u7
  x8: a8*x8 + 0.1*x9 + b8*u8
  x9: a9*x9 + 0.1*x10 + b9*u9
  x10: a10*x10 + 0.1*x11 + b10*u10
  x11: a11*x11 + 0.1*x1 + b11*u11
noise: 0.001
data:
  file: network.csv
  next: {x1: next1, x2: next2, x3: next3, x4: next4, x5: next5, x6: next6, x7: next7, x8: next8, x9: next9, x10: next10, x11: next11}
sets:
  state: {x1: [-1, 1], x2: [-1, 1], x3: [-1, 1], x4: [-1, 1], x5: [-1, 1], x6: [-1, 1], x7: [-1, 1], x8: [-1, 1], x9: [-1, 1], x10: [-1, 1], x11: [-1, 1]}
  input: {u1: [-3, 3], u2: [-3, 3], u3: [-3, 3], u4: [-3, 3], u5: [-3, 3], u6: [-3, 3], u7: [-3, 3], u8: [-3, 3], u9: [-3, 3], u10: [-3, 3], u11: [-3, 3]}
  initial: {x1: [-0.1, 0.1], x2: [-0.1, 0.1], x3: [-0.1, 0.1], x4: [-0.1, 0.1], x5: [-0.1, 0.1], x6: [-0.1, 0.1], x7: [-0.1, 0.1], x8: [-0.1, 0.1], x9: [-0.1, 0.1], x10: [-0.1, 0.1], x11: [-0.1, 0.1]}
require: {horizon: infinite}
