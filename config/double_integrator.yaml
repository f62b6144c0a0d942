# The example of Pilipovsky and Tsiotras: a double integrator, learned from 15 samples.
# docs/configuration.md describes every key.

sample_time: 0.05

plant:
  states: [cart/position, cart/velocity]
  inputs: [force]

experiment:
  samples: 15
  signal: gaussian
  amplitude: 1.0
  seed: 0

problem:
  horizon: 10
  initial_mean: [20, -2]
  initial_covariance: [1, 0.5]
  target_mean: [0, 8]
  target_covariance: 0.5
  state_weight: 0.01
  input_weight: 1
  terminal: at_most

synthesis:
  method: direct
  solver: scs

# Only the simulator reads A and B.
simulator:
  A: [[1, 1], [0, 1]]
  B: [[0], [1]]
  episodes: 100
