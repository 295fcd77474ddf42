# A pendulum held upright: angle'' = (g/l)·sin(angle) − 0.2·speed + torque, with g/l = 9.81 and steps of 0.02 s.
# It falls over by itself, so the log is several short runs. Its numbers were saved with six digits.
states: [angle, speed]
inputs: [torque]
dictionary: [sin(angle)]
data:
  file: pendulum.csv
model:
  angle: angle + 0.02*speed
  speed: speed + 0.02*(9.81*sin(angle) - 0.2*speed + torque)
sets:
  state: {angle: [-1, 1], speed: [-4, 4]}
  input: {torque: [-20, 20]}
  initial: {angle: [-0.3, 0.3], speed: [-0.5, 0.5], torque: [-0.1, 0.1]}
require:
  horizon: infinite
