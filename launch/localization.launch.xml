<!-- The localizer alone, for a robot with a receiver driver. Arguments win over the site file. -->
<launch>
  <arg name="site" description="The site file"/>
  <arg name="namespace" default="" description="Namespace of the robot"/>
  <arg name="method" default="auto" description="aoa, weighted_aoa, hybrid, rrc or auto"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>
  <arg name="publish_tf" default="false" description="Send map to odom"/>
  <arg name="trust_imu_yaw" default="false" description="The IMU's yaw is map yaw"/>
  <arg name="tf_topic" default="tf" description="tf keeps TF in the namespace, as Nav2 does; /tf shares it"/>

  <node pkg="vlc_localization" exec="localizer" namespace="$(var namespace)" output="screen">
    <param from="$(var site)"/>
    <param name="method" value="$(var method)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <param name="publish_tf" value="$(var publish_tf)"/>
    <param name="trust_imu_yaw" value="$(var trust_imu_yaw)"/>
    <remap from="/tf" to="$(var tf_topic)"/>
    <remap from="/tf_static" to="$(var tf_topic)_static"/>
  </node>
</launch>
