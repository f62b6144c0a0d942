# A two-joint arm under gravity, behind the topics of ros2_control. docs/hardware.md runs it.

sample_time: 0.05

plant:
  states: [shoulder/position, elbow/position, shoulder/velocity, elbow/velocity]
  inputs: [shoulder/effort, elbow/effort]      # in the order of the controller's `joints`
  state_topic: joint_states
  command_topic: effort_controller/commands

experiment:
  samples: 300
  signal: prbs
  amplitude: [1.5, 0.6]                        # N m

problem:
  horizon: 30
  initial_mean: measured
  initial_covariance: [1e-4, 1e-4, 1e-3, 1e-3]
  target_mean: [0.3, 0.2, 0, 0]
  target_covariance: [1e-4, 1e-4, 0.09, 0.09]  # 0.01 rad, and 0.3 rad/s: four counts in 5 ms
  state_weight: [0, 0, 1, 1]
  input_weight: 0.1

limits:
  input_min: [-10, -5]
  input_max: [10, 5]
  state_min: [-1.2, -1.5, -6, -8]
  state_max: [1.2, 1.5, 6, 8]

safety:
  safe_input: [0, 0]                           # this arm hangs; one that would fall needs brakes
  timeout: 0.5
  on_finish: hold
