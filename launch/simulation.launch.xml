<!-- The simulator and the localizer. Put further simulator parameters in the site file. -->
<launch>
  <arg name="site" default="$(find-pkg-share vlc_localization)/config/paper_room.yaml" description="The site file"/>
  <arg name="namespace" default="" description="Namespace of the robot"/>
  <arg name="method" default="auto" description="aoa, weighted_aoa, hybrid, rrc or auto"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>
  <arg name="path" default="figure_eight" description="figure_eight, path_1, path_2 or waypoints"/>
  <arg name="motion" default="route" description="route, cmd_vel or follow"/>
  <arg name="publish_tf" default="true" description="Send map to odom"/>
  <arg name="tf_topic" default="tf" description="tf keeps TF in the namespace, as Nav2 does; /tf shares it"/>

  <node pkg="vlc_localization" exec="simulator" namespace="$(var namespace)" output="screen">
    <param from="$(var site)"/>
    <param name="path" value="$(var path)"/>
    <param name="motion" value="$(var motion)"/>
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
  </include>
</launch>
