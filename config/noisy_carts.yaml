# Two carts joined by a spring, each with a motor, on a slope. The plant and its sensors are noisy
# and the forces are limited, so `auto` takes the robust method, and the collector goes on until
# the target can be promised with 95% confidence.

sample_time: 0.2

plant:
  states: [left/position, right/position, left/velocity, right/velocity]
  inputs: [left_force, right_force]

experiment:
  signal: prbs
  amplitude: 1.5
  gain: [[-0.5, 0, -1, 0], [0, -0.5, 0, -1]]

problem:
  horizon: 20
  initial_mean: [-2, -1, 0, 0]
  initial_covariance: [0.04, 0.04, 0.01, 0.01]
  target_mean: [2, 3, 0, 0]
  target_covariance: [0.002, 0.002, 0.004, 0.004]
  state_weight: 0.01
  input_weight: 1

synthesis:
  confidence: 0.95

limits:
  input_min: -1.8
  input_max: 1.8
  risk: 0.01

simulator:
  A:
    - [0.9802, 0.0198, 0.1967, 0.0013]
    - [0.0198, 0.9802, 0.0013, 0.1967]
    - [-0.1954, 0.1954, 0.9605, 0.0197]
    - [0.1954, -0.1954, 0.0197, 0.9605]
  B: [[0.0198, 0.0001], [0.0001, 0.0198], [0.1967, 0.0013], [0.0013, 0.1967]]
  offset: [-0.002, -0.002, -0.02, -0.02]
  process_noise: [0.002, 0.002, 0.01, 0.01]
  sensor_noise: [0.003, 0.003, 0.01, 0.01]
  initial_state: [0, 1, 0, 0]
  episodes: 100
