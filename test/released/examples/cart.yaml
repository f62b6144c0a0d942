plant:
  states: [position, velocity]
  inputs: [force]

problem:
  horizon: 30                 # steps of the log's sample time
  initial_mean: [0, 0]        # or `measured`, for where the log ends
  initial_covariance: 0.01    # variances: the start is known to about 0.1
  target_mean: [-0.5, 0]
  target_covariance: 0.001    # arrive to within about 0.03
