# Swing a pendulum up, from hanging to just short of upright. No one linear model can do that, so
# the run practises: it tries the move, brings the pendulum back, and learns from both.

sample_time: 0.04

plant:
  states: [joint/position, joint/velocity]
  inputs: [torque]

experiment:
  samples: 400
  signal: prbs
  amplitude: 0.8                  # N m
  gain: [[0, -0.2]]

problem:
  horizon: 50
  initial_mean: [0, 0]
  initial_covariance: [9e-4, 1e-4]
  target_mean: [2.9, 0]
  target_covariance: [4e-4, 1e-2]  # 0.02 rad and 0.1 rad/s

practice:
  trials: 10

limits:
  input_min: -5
  input_max: 5

# An inertia of 0.15 kg m^2, with viscous damping of 0.075 N m s/rad and a weight of 2.5 N m.
simulator:
  A: [[1, 0.0396], [0, 0.9802]]
  B: [[0.005298], [0.264018]]
  gravity: [[-2.5, 0]]
  initial_state: [0, 0]
  delay: 0.02                     # s: half a step
  lag: 0.01                       # s
  friction: 0.03                  # N m
  resolution: [0.001, 0]          # rad
  differenced_velocities: true
  episodes: 20
