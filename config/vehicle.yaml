# A vehicle that slides on a plane, pushed by gusts. It must pass a gate that is narrower than its
# spread at the start, call at a waypoint, and find its own way round the posts to the target.
# Entering a region ends a run, so the risk is small enough for 100 episodes. The experiment stays
# near the start, so the schedule warns that its plan leaves the data.

sample_time: 0.2

plant:
  states: [x/position, y/position, x/velocity, y/velocity]
  inputs: [x/effort, y/effort]

experiment:
  samples: 4000
  signal: prbs
  amplitude: 1.5
  gain: [[-0.8, 0, -1, 0], [0, -0.8, 0, -1]]
  setpoint: 0

problem:
  horizon: 60
  initial_mean: [0, 0, 0, 0]
  initial_covariance: [0.03, 0.03, 0.01, 0.01]
  target_mean: [12, 0, 0, 0]
  target_covariance: 0.04
  waypoints:
    - {step: 32, states: [x/position, y/position], mean: [6.5, -1.2], covariance: 0.01}
  keep_out:
    - {states: [x/position, y/position], min: [3, 0.95], max: [3.6, 6]}
    - {states: [x/position, y/position], min: [3, -6], max: [3.6, 0.35]}
    - {states: [x/position, y/position], center: [9, -0.9], radius: 0.8}
    - {states: [x/position, y/position], center: [9.6, 1.6], radius: 0.6}
    - {states: [x/position, y/position], center: [6.4, 0.9], radius: 0.7}

limits:
  input_min: -3
  input_max: 3
  risk: 0.00001

simulator:
  A:
    - [1, 0, 0.196, 0]
    - [0, 1, 0, 0.196]
    - [0, 0, 0.961, 0]
    - [0, 0, 0, 0.961]
  B: [[0.02, 0], [0, 0.02], [0.196, 0], [0, 0.196]]
  process_noise: [0.002, 0.002, 0.03, 0.03]
  sensor_noise: [0.003, 0.003, 0.01, 0.01]
  episodes: 100
