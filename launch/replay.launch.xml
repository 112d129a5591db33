<!-- A recorded log through the localizer. The localizer stays up when the log has ended. -->
<launch>
  <arg name="site" description="The site file"/>
  <arg name="log" description="A CSV log or a bag"/>
  <arg name="namespace" default="" description="Namespace of the robot"/>
  <arg name="method" default="auto" description="aoa, weighted_aoa, hybrid, rrc or auto"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>
  <arg name="rate" default="0.0" description="Frames a second; 0 plays by the log's own stamps"/>
  <arg name="loop" default="false" description="Start again at the end"/>
  <arg name="publish_tf" default="true" description="Send map to odom"/>
  <arg name="trust_imu_yaw" default="true" description="The yaw in a CSV log's qx, qy, qz, qw is map yaw"/>
  <arg name="tf_topic" default="tf" description="tf keeps TF in the namespace, as Nav2 does; /tf shares it"/>

  <node pkg="vlc_localization" exec="player" namespace="$(var namespace)" output="screen">
    <param from="$(var site)"/>
    <param name="log" value="$(var log)" type="str"/>
    <param name="rate" value="$(var rate)"/>
    <param name="loop" value="$(var loop)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="/tf" to="$(var tf_topic)"/>
    <remap from="/tf_static" to="$(var tf_topic)_static"/>
  </node>

  <include file="$(find-pkg-share vlc_localization)/launch/localization.launch.xml">
    <arg name="site" value="$(var site)"/>
    <arg name="namespace" value="$(var namespace)"/>
    <arg name="method" value="$(var method)"/>
    <arg name="use_sim_time" value="$(var use_sim_time)"/>
    <arg name="publish_tf" value="$(var publish_tf)"/>
    <arg name="trust_imu_yaw" value="$(var trust_imu_yaw)"/>
  </include>
</launch>
