# A mobile base under diff_drive_controller, driven straight ahead. docs/hardware.md explains it.

sample_time: 0.06                              # three periods of its odometry

plant:
  states: [position/x, orientation/yaw, linear/x, angular/z]
  inputs: [linear/x, angular/z]
  state_topic: diff_drive_controller/odom
  state_type: nav_msgs/msg/Odometry
  command_topic: diff_drive_controller/cmd_vel
  command_type: geometry_msgs/msg/TwistStamped
  command_frame: base_link

experiment:
  samples: 250
  signal: prbs
  amplitude: [0.3, 0.1]                        # m/s and rad/s
  gain: [[-0.5, 0, 0, 0], [0, -1, 0, 0]]       # keeps it near where it started
  autostart: false

problem:
  horizon: 50
  initial_mean: measured
  initial_covariance: 1e-4
  target_mean: [0.5, 0, 0, 0]                  # in the odometry's frame
  target_covariance: [4e-4, 1e-3, 1e-2, 1e-2]  # 2 cm, 0.03 rad, 0.1 m/s and 0.1 rad/s

limits:
  input_min: [-0.5, -1]
  input_max: [0.5, 1]
  state_min: [-0.5, -0.5, -1, -2]
  state_max: [1, 0.5, 1, 2]

safety:
  safe_input: [0, 0]                           # stop
  timeout: 0.5
  on_finish: hold
