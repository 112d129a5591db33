"""A receiver driver to start from. It reads sweeps such as `3:0.52 4:0.0 7:0.11`, one a line.

python3 receiver_driver.py < /dev/ttyUSB0
"""

import sys

import rclpy
from rclpy.duration import Duration
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from vlc_localization.msg import RssArray

LATENCY = Duration(seconds=0.01)  # from the middle of a sweep to the end of its line


def parsed(line: str) -> RssArray:
    pairs = [reading.split(":") for reading in line.split()]
    message = RssArray(led_id=[int(led) for led, _ in pairs], rss=[float(rss) for _, rss in pairs])
    message.header.frame_id = "vlc_receiver"
    return message


def main() -> None:
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("vlc_receiver")
    publisher = node.create_publisher(RssArray, "vlc/rss", qos_profile_sensor_data)
    try:
        for line in sys.stdin:
            measured = node.get_clock().now() - LATENCY
            try:
                message = parsed(line)
            except (ValueError, OverflowError, AssertionError):
                node.get_logger().warning(f"skipped {line!r}", throttle_duration_sec=10.0)
                continue
            message.header.stamp = measured.to_msg()
            publisher.publish(message)
    except KeyboardInterrupt:
        pass
    finally:
        node.destroy_node()
        rclpy.try_shutdown()


if __name__ == "__main__":
    main()
