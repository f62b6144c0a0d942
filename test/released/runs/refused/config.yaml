sample_time: 0.2
plant:
  states: [position, velocity]
  inputs: [force]
  state_topic: joint_states
  state_type: sensor_msgs/msg/JointState
  command_topic: command
  command_type: std_msgs/msg/Float64MultiArray
  command_frame: ''
experiment:
  max_samples: 5000
  signal: gaussian
  amplitude: [1.0]
  seed: 0
  offset: [0.0]
  gain:
  - [0.0, 0.0]
  autostart: true
problem:
  horizon: 15
  initial_mean: [-0.5, 0.0]
  initial_covariance: 0.01
  target_mean: [1.0, 0.0]
  target_covariance: 1.0e-05
  state_weight: 0.01
  input_weight: 1.0
  terminal: at_most
  state_reference: 0.0
  input_reference: 0.0
synthesis:
  method: auto
  solver: auto
  regularization: 0.02
  confidence: 0.95
limits:
  input_min: -.inf
  input_max: .inf
  state_min: -.inf
  state_max: .inf
  risk: 0.01
safety:
  safe_input: [0.0]
  timeout: 0.6
  on_finish: safe_input
  connect_timeout: 15.0
