# An arm that takes positions, through joint_trajectory_controller. docs/hardware.md explains it.

sample_time: 0.05

plant:
  states: [joint1/position, joint2/position, joint1/velocity, joint2/velocity]
  inputs: [joint1/position, joint2/position]   # all the joints of the controller
  command_topic: joint_trajectory_controller/joint_trajectory
  command_type: trajectory_msgs/msg/JointTrajectory

experiment:
  samples: 300
  signal: prbs
  amplitude: 0.03                              # rad
  offset: measured                             # about wherever the arm is
  autostart: false

problem:
  horizon: 60                                  # 3 s: the longest move keeps the speed limit
  initial_mean: measured
  initial_covariance: [1e-6, 1e-6, 1e-4, 1e-4]
  target_mean: [1.8, -0.6, 0, 0]
  target_covariance: [1e-4, 1e-4, 1e-2, 1e-2]  # 0.01 rad and 0.1 rad/s
  state_weight: [0, 0, 1, 1]                   # on the velocities, for a gentle move

limits:
  input_min: [0.5, -1.5]
  input_max: [2.5, 0.5]
  state_min: [0.4, -1.6, -1.5, -1.5]
  state_max: [2.6, 0.6, 1.5, 1.5]

safety:
  safe_input: hold                             # zero would send the joints to 0 rad
  timeout: 0.5
  on_finish: hold
