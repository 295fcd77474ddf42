# Simulated: a stage on a spring, driven by a coil. Only its position y (mm) and the voltage u are logged, every 10 ms.
# The plant was y⁺ = 1.7·y − 0.92·y(-1) + 0.12·u + 0.1·u(-1) + 2.64 + w, where w is normal with a deviation of 0.01,
# and of 0.04 in four bursts of six steps. All but the sets is as `init stage.csv --states y --inputs u` wrote it.

states: [y]
inputs: [u]

# Past values stand in for states that are not logged, and for delays. On the first 70 % of the log, the residual's
# rms is 0.82 without them, 0.012 with these, and 0.012 with one more of each signal.
past: {y: 1, u: 1}
# GUESS: the plant is linear over the logged range. 1 is the constant term, which takes up any offset.
# List every nonlinear term that it may have, such as y^2.
dictionary: [1]

# ASSUMED: the noise stays as it was. Over all 798 steps, the residual has an rms of 0.012 and a peak of 0.104. `log`
# adds what chance may hide. `running` is 15 % above the largest running rms, 0.04. This memory left the most room.
# Test passed: fitted to the first 70 % of the log, the plant misses that part by 0.012 rms and the last 239 steps by
# 0.012. There the running rms reaches 0.0346, where the first part gave a bound of 0.0462.
# The step from line 434 misses by 8.7 times the rms. If that is a fault of the logger, empty the bad cell and run
# `init` again.
rms: {log: 0.0126, running: 0.0461, memory: 10}

data:
  file: "stage.csv"
  time: "t"  # GUESS; a gap in it splits the run
  # The inputs change about every 3 rows. By the rows in a step, the share of the limits below that a controller needs
  # against the noise: 1: 0.14. The proof covers the first row of each step, and the controller runs once a step.
  every: 1

sets:
  state: {y: [10.5, 13.5]}
  input: {u: [-2, 2]}
  initial: {y: [11.5, 12.5]}

require: {horizon: infinite}
