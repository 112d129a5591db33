<!-- The floor of the sample site `downlights`, some things that cast shadows, and a robot. -->
<mujoco model="room">
  <option timestep="0.004" integrator="implicitfast" cone="elliptic"/>
  <default>
    <default class="wheel">
      <joint axis="0 1 0" armature="0.005"/>
      <geom type="sphere" size="0.06" mass="0.3" friction="0.8"/>
      <velocity kv="2" forcerange="-3 3"/>
    </default>
  </default>
  <worldbody>
    <geom name="floor" type="plane" size="10 10 1" friction="0.8"/>
    <geom name="wet floor" type="box" pos="4.6 1.02 0" size="0.7 0.45 0.0005" friction="0.03" priority="1"/>
    <geom name="shelf" type="box" pos="3.0 2.3 1.0" size="1.0 0.2 1.0"/>
    <geom name="cupboard" type="box" pos="4.4 5.6 1.1" size="0.8 0.25 1.1"/>
    <geom name="pillar" type="cylinder" pos="5.7 3.4 1.35" size="0.2 1.35"/>
    <body name="person" mocap="true" pos="3.0 3.7 0.9">
      <geom name="person" type="cylinder" size="0.22 0.9"/>
    </body>
    <!-- Four fixed wheels, so it can turn only by skidding. Its origin is on the floor. -->
    <body name="robot" pos="1.2 1.1 0" euler="0 0 10">
      <freejoint/>
      <geom type="box" pos="0 0 0.1" size="0.18 0.12 0.04" mass="6"/>
      <site name="photodiode" pos="0 0 0.2"/>
      <body pos="0.11 0.17 0.06" childclass="wheel"><joint name="front left"/><geom/></body>
      <body pos="0.11 -0.17 0.06" childclass="wheel"><joint name="front right"/><geom/></body>
      <body pos="-0.11 0.17 0.06" childclass="wheel"><joint name="rear left"/><geom/></body>
      <body pos="-0.11 -0.17 0.06" childclass="wheel"><joint name="rear right"/><geom/></body>
    </body>
  </worldbody>
  <actuator>
    <velocity class="wheel" joint="front left"/>
    <velocity class="wheel" joint="front right"/>
    <velocity class="wheel" joint="rear left"/>
    <velocity class="wheel" joint="rear right"/>
  </actuator>
</mujoco>
