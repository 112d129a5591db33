"""Carries the topics of one of our bridge files between Gazebo and ROS, for the tests.

`ros_gz_bridge` has no wheel, and Harmonic's Python bindings are not packaged with it, so this goes
through `gz topic`. A command takes a second or two to arrive, and holds until the next.
"""

import base64
import json
import signal
import subprocess
import sys
import threading
from array import array
from pathlib import Path

import rclpy
import yaml
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Image


def time_of(fields):
    return Time(sec=int(fields.get("sec", 0)), nanosec=fields.get("nsec", 0))


def clock(fields):
    return Clock(clock=time_of(fields.get("sim", {})))


def odometry(fields):
    message = Odometry()
    message.header.stamp = time_of(fields["header"].get("stamp", {}))
    for part, axes in ("position", "xyz"), ("orientation", "xyzw"):
        for axis in axes:
            value = fields["pose"].get(part, {}).get(axis, 0)
            setattr(getattr(message.pose.pose, part), axis, float(value))
    return message


def image(fields):
    message = Image(**{name: fields[name] for name in ("width", "height", "step")})
    message.header.stamp = time_of(fields["header"].get("stamp", {}))
    message.encoding = {"R_FLOAT32": "32FC1"}[fields["pixelFormatType"]]
    message.data = array("B", base64.b64decode(fields["data"]))
    return message


FROM_GAZEBO = {
    ("gz.msgs.Clock", "rosgraph_msgs/msg/Clock"): (Clock, clock),
    ("gz.msgs.Odometry", "nav_msgs/msg/Odometry"): (Odometry, odometry),
    ("gz.msgs.Image", "sensor_msgs/msg/Image"): (Image, image),
}


def carry(lines, convert, publisher):
    for line in lines:
        if line.startswith("{") and line.endswith("}\n"):
            publisher.publish(convert(json.loads(line)))


def main(bridge):
    ended, echoes, threads, commands = threading.Event(), [], [], {}
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, lambda *_: ended.set())
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("gazebo_relay")
    for entry in yaml.safe_load(Path(bridge).read_text()):
        ours, gz = entry["ros_topic_name"], ("gz", "topic", "-t", entry["gz_topic_name"])
        if entry["direction"] == "ROS_TO_GZ":
            send = (*gz, "-m", entry["gz_type_name"], "-p")
            node.create_subscription(Twist, ours, lambda m, to=send: commands.update({to: m}), 1)
            continue
        kind, convert = FROM_GAZEBO[entry["gz_type_name"], entry["ros_type_name"]]
        echo = subprocess.Popen([*gz, "-e", "--json-output"], stdout=subprocess.PIPE, text=True)
        arguments = echo.stdout, convert, node.create_publisher(kind, ours, 100)
        echoes.append(echo)
        threads.append(threading.Thread(target=carry, args=arguments))
        threads[-1].start()
    try:
        while not ended.is_set():
            rclpy.spin_once(node, timeout_sec=0.1)
            if commands:
                send, twist = commands.popitem()
                text = f"linear: {{x: {twist.linear.x}}}, angular: {{z: {twist.angular.z}}}"
                subprocess.run([*send, text], check=True)
    finally:
        for echo, thread in zip(echoes, threads, strict=True):
            echo.kill()
            thread.join()


if __name__ == "__main__":
    main(sys.argv[1])
