# The controller manager's side of mujoco_arm.yaml, for a real arm under ros2_control.

controller_manager:
  ros__parameters:
    update_rate: 200   # Hz; a whole number of updates must make one sample_time

    joint_state_broadcaster:
      type: joint_state_broadcaster/JointStateBroadcaster

    effort_controller:
      type: forward_command_controller/ForwardCommandController

effort_controller:
  ros__parameters:
    joints: [shoulder, elbow]   # the order of plant.inputs
    interface_name: effort
