# What the simulated robot changes in Nav2's own nav2_params.yaml. It is round, and has no lidar,
# so it avoids the floor plan's walls and nothing else.
bt_navigator:
  ros__parameters:
    default_server_timeout: 500   # ms; at Nav2's 20, goals fail at random on a busy computer

local_costmap:
  local_costmap:
    ros__parameters:
      robot_radius: 0.27
      plugins: [static_layer, inflation_layer]   # the walls come from the map

global_costmap:
  global_costmap:
    ros__parameters:
      robot_radius: 0.27
      plugins: [static_layer, inflation_layer]
      initial_transform_timeout: 86400.0   # else Nav2 gives up if the heading takes over a minute

collision_monitor:
  ros__parameters:
    base_frame_id: base_link   # the robot has no base_footprint
    scan:
      enabled: false           # else it stops the robot for want of a scan
