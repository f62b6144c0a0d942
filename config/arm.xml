<!-- A two-joint arm that hangs under gravity, driven by torque. ddcs_ros.nodes.mujoco_arm runs it. -->
<mujoco model="two-joint arm">
  <option timestep="0.001" integrator="implicitfast" noslip_iterations="5"/>
  <custom>
    <numeric name="command_delay" data="0.015"/>   <!-- s, from a command's arrival to the drive -->
    <numeric name="encoder_period" data="0.005"/>  <!-- s, a whole number of time steps -->
    <numeric name="encoder_counts" data="16384"/>  <!-- in a turn -->
  </custom>
  <default>
    <joint axis="0 1 0" damping="0.5" armature="0.05"/>
    <geom type="capsule" size="0.025" contype="0" conaffinity="0"/>
    <general ctrlrange="-20 20" dyntype="filterexact" dynprm="0.01"/>  <!-- the drive's lag, s -->
  </default>
  <worldbody>
    <body name="upper_arm" pos="0 0 1">
      <joint name="shoulder" frictionloss="0.15"/>  <!-- dry friction, N m -->
      <geom fromto="0 0 0 0 0 -0.35" mass="1.2"/>
      <body name="forearm" pos="0 0 -0.35">
        <joint name="elbow" frictionloss="0.06"/>
        <geom fromto="0 0 0 0 0 -0.3" mass="0.8"/>
      </body>
    </body>
  </worldbody>
  <actuator>
    <general joint="shoulder"/>
    <general joint="elbow"/>
  </actuator>
</mujoco>
