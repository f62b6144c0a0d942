# One geared joint with the flaws of hardware: its commands arrive late, its drive lags, it sticks,
# and its velocity comes from encoder counts. `auto` learns a model with memory.

sample_time: 0.05

plant:
  states: [joint/position, joint/velocity]
  inputs: [torque]

experiment:
  samples: 300
  signal: prbs
  amplitude: 1.0                  # N m
  gain: [[-1, -0.1]]

problem:
  horizon: 30
  initial_mean: [0, 0]
  initial_covariance: [1e-4, 1e-4]
  target_mean: [1, 0]
  target_covariance: [9e-4, 1e-2]  # 0.03 rad and 0.1 rad/s
  state_weight: [0, 1]
  input_weight: 0.1

limits:
  input_min: -4
  input_max: 4

# An inertia of 0.2 kg m^2, with viscous damping of 0.4 N m s/rad.
simulator:
  A: [[1, 0.04758], [0, 0.90484]]
  B: [[0.006047], [0.237906]]
  initial_state: [0, 0]
  delay: 0.07                     # s: 1.4 steps
  lag: 0.03                       # s
  friction: 0.05                  # N m
  resolution: [0.0015, 0]         # rad: about 4,096 counts in a turn
  differenced_velocities: true
  episodes: 20
