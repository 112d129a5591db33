"""Nav2's own parameters, for nav2.launch.xml to lay under `params_file`.

XML cannot move a parameter file into a namespace.
"""

from ament_index_python import get_package_share_path
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import SetParametersFromFile
from nav2_common.launch import RewrittenYaml

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    file = get_package_share_path("nav2_bringup") / "params" / "nav2_params.yaml"
    moved = RewrittenYaml(str(file), param_rewrites={}, root_key=LaunchConfiguration("namespace"))
    return LaunchDescription([SetParametersFromFile(moved)])
