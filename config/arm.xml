<!-- A two-joint arm that hangs under gravity, driven by torque. ddcs_ros.nodes.mujoco_arm runs it. -->
<mujoco model="two-joint arm">
  <option timestep="0.001" integrator="implicitfast"/>
  <default>
    <joint axis="0 1 0" damping="0.5" armature="0.05"/>
    <geom type="capsule" size="0.025" contype="0" conaffinity="0"/>
    <motor ctrlrange="-20 20"/>
  </default>
  <worldbody>
    <body name="upper_arm" pos="0 0 1">
      <joint name="shoulder"/>
      <geom fromto="0 0 0 0 0 -0.35" mass="1.2"/>
      <body name="forearm" pos="0 0 -0.35">
        <joint name="elbow"/>
        <geom fromto="0 0 0 0 0 -0.3" mass="0.8"/>
      </body>
    </body>
  </worldbody>
  <actuator>
    <motor joint="shoulder"/>
    <motor joint="elbow"/>
  </actuator>
</mujoco>
