"""Usage: python3 send_goal.py X Y. Sends the robot there by Nav2's BasicNavigator."""

import sys

import rclpy
from geometry_msgs.msg import PoseStamped
from nav2_simple_commander.robot_navigator import BasicNavigator


def main(x: float, y: float) -> None:
    rclpy.init()
    navigator = BasicNavigator()
    navigator.waitUntilNav2Active()
    goal = PoseStamped()
    goal.header.frame_id = "map"
    goal.pose.position.x, goal.pose.position.y = x, y
    navigator.goToPose(goal)
    while not navigator.isTaskComplete():
        pass
    print(navigator.getResult().name)
    navigator.destroy_node()
    rclpy.shutdown()


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(float(sys.argv[1]), float(sys.argv[2]))
