<!-- The localizer and the supervisor, beside your own Nav2. AMCL goes on sending map to odom. -->
<launch>
  <arg name="site" description="The site file, or a sample: paper_room, downlights or rooms"/>
  <arg name="receiver_params" default="" description="This robot's receiver file, to lay over the site"/>
  <arg name="namespace" default="" description="Namespace of the robot, as Nav2 has it"/>
  <arg name="method" default="" description="aoa, weighted_aoa, hybrid, rrc or auto"/>
  <arg name="use_sim_time" default="" description="Follow /clock"/>
  <arg name="state_file" default="" description="Keep the pose and what was learnt in this file, between runs"/>
  <arg name="alert_limit" default="" description="While our pose may be off by more metres than this, rescue only an AMCL that is much further off"/>
  <arg name="alert_limit_deg" default="" description="Leave the heading to AMCL while ours may be off by more degrees than this"/>
  <arg name="tf_topic" default="tf" description="tf keeps TF in the namespace, as Nav2 does; /tf shares it"/>

  <!-- A parameter whose argument is empty gets this name in place of its own, so the site's stays. -->
  <let name="unset" value="unset.argument"/>

  <!-- Its death ends no launch, since the robot can drive on by AMCL. -->
  <node pkg="vlc_localization" exec="localizer" args="--site $(var site) $(var receiver_params)" namespace="$(var namespace)" output="screen">
    <!-- Whatever the site file says: these would take AMCL's place, or move the robot. -->
    <param name="publish_tf" value="false"/>
    <param name="amcl_names" value="false"/>
    <param name="first_drive" value="0.0"/>
    <param name="$(var unset$(var method) method)" value="$(var method)"/>
    <param name="$(var unset$(var use_sim_time) use_sim_time)" value="$(var use_sim_time)"/>
    <param name="$(var unset$(var state_file) state_file)" value="$(var state_file)" type="str"/>
    <param name="$(var unset$(var alert_limit) alert_limit)" value="$(var alert_limit)"/>
    <param name="$(var unset$(var alert_limit_deg) alert_limit_deg)" value="$(var alert_limit_deg)"/>
    <remap from="/tf" to="$(var tf_topic)"/>
    <remap from="/tf_static" to="$(var tf_topic)_static"/>
  </node>

  <node pkg="vlc_localization" exec="supervisor" args="--site $(var site)" namespace="$(var namespace)" output="screen">
    <param name="$(var unset$(var use_sim_time) use_sim_time)" value="$(var use_sim_time)"/>
    <param name="$(var unset$(var alert_limit) alert_limit)" value="$(var alert_limit)"/>
    <param name="$(var unset$(var alert_limit_deg) alert_limit_deg)" value="$(var alert_limit_deg)"/>
    <remap from="/tf_static" to="$(var tf_topic)_static"/>
  </node>
</launch>
