"""The ROS 2 nodes: thin shells around `ddcs_ros.control`."""
