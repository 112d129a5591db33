"""Odometry, IMUs and mounts as drivers really send them; and a start without driving."""

import math
import os
import signal

import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from robot import HERE, SITE, Robot, links_from, on_circle, planar
from tf2_msgs.msg import TFMessage

from vlc_localization.model.odometry import composed
from vlc_localization.ros.conversions import time_message, transform_message
from vlc_localization.streams.messages import pose_of, seconds_of


@pytest.mark.parametrize(
    "faults",
    [
        {"odometry_mount": [-0.3, 0.1, 3.1]},
        {"odometry_mount": [-0.1, 0.05, 3.1], "static_delay": 9.0},
        {"twist_only": True},
        {"raw_imu_pitch_deg": 20.0},
        {"second_photodiode": [-0.4, 0.2, 0.0]},
        {"receiver.mount_position": [0.5, 0.0, 0.0], "static_delay": 3.0},
    ],
    ids=lambda faults: "+".join(faults),
)
def test_map_to_odom_is_sent_and_is_right(ros, faults):
    transforms, truths = ros.listen(TFMessage, "/tf"), ros.listen(PoseStamped, "vlc/ground_truth")
    localizer = ros.start("localizer", SITE, publish_tf=True, max_delay=5.0)
    ros.until(lambda: "active" in localizer.output, "the localizer")
    ros.start("simulator", SITE, **faults)
    delay = faults.get("static_delay", 0.0)

    def since_the_mounts():
        start = seconds_of(truths[0].header.stamp) + delay + 0.5 if truths else math.inf
        return [
            each for each in links_from("map", transforms) if seconds_of(each.header.stamp) > start
        ]

    ros.until(lambda: len(since_the_mounts()) > 40, "map to odom", limit=60)
    wheels = {
        seconds_of(each.header.stamp): planar(each) for each in links_from("odom", transforms)
    }
    poses = {seconds_of(each.header.stamp): pose_of(each)[0] for each in truths}
    for link in since_the_mounts() if delay > 5 else links_from("map", transforms):
        stamp = min(
            wheels.keys() & poses.keys(), key=lambda t: abs(t - seconds_of(link.header.stamp) + 0.2)
        )
        base, truth = composed(planar(link), wheels[stamp]), poses[stamp]
        assert math.dist(base[:2], truth[:2]) < 0.3
        assert abs(math.remainder(base.yaw - truth.yaw, math.tau)) < math.radians(10)
    assert ("TF has no transform" in localizer.output) == (delay > 5)


def test_a_state_file_gives_map_to_odom_without_driving_unless_the_robot_was_moved(ros, tmp_path):
    parameters = {"publish_tf": True, "state_file": tmp_path / "state.json"}
    first, parked = Robot(ros, **parameters), on_circle(79)
    first.drive(map(on_circle, range(80)))
    first.tracked()
    first.process.stop()
    for place, starts in ((parked, True), (HERE, False)):
        robot, transforms = Robot(ros, **parameters), ros.listen(TFMessage, "/tf")
        robot.drive([place] * 5)
        robot.tracked()
        ros.spin(0.5)
        assert bool(transforms) == starts
        if starts:
            x, y, yaw = planar(transforms[-1].transforms[0])
            assert math.dist((x, y), parked[:2]) < 0.05
            assert abs(math.remainder(yaw - parked.yaw, math.tau)) < 0.1
        robot.process.stop()
    (tmp_path / "state.json").write_text("{")
    robot = Robot(ros, **parameters)
    assert robot.drive([HERE])[0] < 1e-3 and "is damaged" in robot.process.output


@pytest.mark.parametrize("joint", [True, False])
def test_a_moving_joint_that_the_sites_mount_overrides_gets_a_warning(ros, joint):
    robot = Robot(ros, mount=(0, 0, 0.1), **{"receiver.mount_position": [0.0, 0.0, 0.1]})
    robot.drive([HERE] * 3)
    transforms = ros.publisher(TFMessage, "/tf")

    def is_settled():
        stamp, child = time_message(robot.stamp), "photodiode" if joint else "wheel"
        transforms.publish(transform_message(stamp, "base_link", child, (0.3, 0, 0.1), (0, 0, 1)))
        return "not followed" in robot.process.output or not transforms.get_subscription_count()

    ros.until(is_settled, "a warning, or the end of reading /tf")
    assert ("not followed" in robot.process.output) == joint and robot.drive([HERE])[0] < 1e-3


def test_diagnostics_name_what_has_been_learnt(ros):
    reports = ros.listen(DiagnosticArray, "/diagnostics")
    localizer = ros.start("localizer", "downlights", max_delay=5.0)
    ros.start("simulator", "downlights", speed=1.0, odometry_scale_error=1.0, gain=0.6)

    def said(part):
        return "".join(
            s.message for r in reports[-1:] for s in r.status if s.name == f"localizer: {part}"
        )

    ros.until(lambda: "wheel radius" in said("robot") and "all lamps give" in said("light"), "both")
    assert localizer.output.count("check the wheel radius") >= 1


def test_the_node_tracks_with_no_odometry_on_request(ros):
    robot = Robot(ros, noise=True, track_without_odometry=True)
    robot.drive(map(on_circle, range(40)), lambda _: None)
    assert math.dist(robot.tracked()[:3], on_circle(39)[:3]) < 0.12


def test_frames_that_queued_are_dropped_whatever_the_middleware_says_of_their_arrival(ros):
    robot = Robot(ros)
    robot.drive([HERE] * 3)
    ros.spin(0.5)
    robot.drive([HERE] * 3)
    # While it is stopped its middleware receives nothing either, and so stamps them all as fresh.
    os.kill(robot.process.popen.pid, signal.SIGSTOP)
    for _ in range(5):
        robot.rss.publish(robot.message(robot.frame()))
    ros.spin(1.0)
    os.kill(robot.process.popen.pid, signal.SIGCONT)
    ros.until(lambda: len(robot.statuses) == 11, "a status for each")
    assert [status.reason for status in robot.statuses[6:]] == ["dropped"] * 5
