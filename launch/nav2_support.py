"""The two parts of nav2.launch.xml that XML cannot express."""

from ament_index_python import get_package_share_path
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import RegisterEventHandler, Shutdown, TimerAction
from launch.event_handlers import OnProcessExit
from launch.events.process import ProcessExited
from launch.substitutions import LaunchConfiguration, PythonExpression
from launch_ros.actions import Node, SetParametersFromFile
from nav2_common.launch import RewrittenYaml

_BRAKING = 2.0  # s


def _defaults() -> Action:
    """Nav2's own parameters, moved into the namespace, to lie under `params_file`."""
    file = get_package_share_path("nav2_bringup") / "params" / "nav2_params.yaml"
    moved = RewrittenYaml(str(file), param_rewrites={}, root_key=LaunchConfiguration("namespace"))
    return SetParametersFromFile(moved)


def _end_with_localizer(_: ProcessExited, context: LaunchContext) -> list[Action]:
    """Not at once: a Nav2 that is shut down sends no stop, and one that misses map→odom does."""
    if context.is_shutdown:
        return []
    wait = PythonExpression([LaunchConfiguration("transform_tolerance"), f" + {_BRAKING}"])
    return [TimerAction(period=wait, actions=[Shutdown(reason="the localizer has ended")])]


def _is_localizer(action: Action) -> bool:
    return isinstance(action, Node) and action.node_name.endswith("/localizer")


def generate_launch_description() -> LaunchDescription:
    on_exit = OnProcessExit(target_action=_is_localizer, on_exit=_end_with_localizer)
    return LaunchDescription([_defaults(), RegisterEventHandler(on_exit)])
