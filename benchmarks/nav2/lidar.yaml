# For a robot with a lidar. Nav2's obstacle layers and collision monitor stay as they are.
bt_navigator:
  ros__parameters:
    default_server_timeout: 500

local_costmap:
  local_costmap:
    ros__parameters:
      robot_radius: 0.27

global_costmap:
  global_costmap:
    ros__parameters:
      robot_radius: 0.27
      initial_transform_timeout: 86400.0
