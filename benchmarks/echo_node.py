"""The least that an rclpy node can do: answer each RSS message with a pose."""

import contextlib

import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.executors import ExternalShutdownException
from rclpy.qos import qos_profile_sensor_data
from vlc_localization.msg import RssArray


def main() -> None:
    rclpy.init()
    node = rclpy.create_node("echo", namespace="echo")
    poses = node.create_publisher(PoseWithCovarianceStamped, "vlc/pose", 10)

    def answer(message: RssArray) -> None:
        poses.publish(PoseWithCovarianceStamped(header=message.header))

    node.create_subscription(RssArray, "vlc/rss", answer, qos_profile_sensor_data)
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    main()
