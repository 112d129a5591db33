<!-- The simulator and the localizer. Put further simulator parameters in the site file. -->
<launch>
  <arg name="site" default="paper_room" description="The site file, or a sample: paper_room, downlights or rooms"/>
  <arg name="namespace" default="" description="Namespace of the robot"/>
  <arg name="method" default="" description="aoa, weighted_aoa, hybrid, rrc or auto"/>
  <arg name="use_sim_time" default="" description="Follow /clock"/>
  <arg name="path" default="" description="The route; vlc-loc simulate --help lists them"/>
  <arg name="motion" default="" description="route, cmd_vel or follow"/>
  <arg name="shadows" default="" description="With follow: hide the lamps that the topic depth shows hidden"/>
  <arg name="localizer" default="true" description="Start the localizer; false beside nav2.launch.xml"/>
  <arg name="publish_tf" default="true" description="Send map to odom"/>
  <arg name="state_file" default="" description="Keep the pose and what was learnt in this file, between runs"/>
  <arg name="track_without_odometry" default="" description="Track from the light alone"/>
  <arg name="tf_topic" default="tf" description="tf keeps TF in the namespace, as Nav2 does; /tf shares it"/>

  <!-- A parameter whose argument is empty gets this name in place of its own, so the site's stays. -->
  <let name="unset" value="unset.argument"/>

  <node pkg="vlc_localization" exec="simulator" args="--site $(var site)" namespace="$(var namespace)" output="screen">
    <param name="$(var unset$(var path) path)" value="$(var path)"/>
    <param name="$(var unset$(var motion) motion)" value="$(var motion)"/>
    <param name="$(var unset$(var shadows) shadows)" value="$(var shadows)"/>
    <param name="$(var unset$(var use_sim_time) use_sim_time)" value="$(var use_sim_time)"/>
    <remap from="/tf" to="$(var tf_topic)"/>
    <remap from="/tf_static" to="$(var tf_topic)_static"/>
  </node>

  <include file="$(find-pkg-share vlc_localization)/launch/localization.launch.xml" if="$(var localizer)">
    <arg name="site" value="$(var site)"/>
    <arg name="namespace" value="$(var namespace)"/>
    <arg name="method" value="$(var method)"/>
    <arg name="use_sim_time" value="$(var use_sim_time)"/>
    <arg name="publish_tf" value="$(var publish_tf)"/>
    <arg name="state_file" value="$(var state_file)"/>
    <arg name="track_without_odometry" value="$(var track_without_odometry)"/>
  </include>
</launch>
