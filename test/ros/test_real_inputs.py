"""Odometry, IMUs and mounts as drivers really send them; and a start without driving."""

import math
import os
import signal
import time

import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from robot import HERE, SITE, Robot, links_from, on_circle, planar, simulated
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from benchmarks.ros_harness import rss_message
from vlc_localization.model.odometry import composed
from vlc_localization.ros.conversions import time_message, transform_message
from vlc_localization.ros.topics import HAS_MESSAGE_INFO
from vlc_localization.streams.messages import pose_of, seconds_of


@pytest.mark.parametrize(
    "faults",
    [
        {"odometry_mount": [-0.3, 0.1, 3.1]},
        {"odometry_mount": [-0.1, 0.05, 3.1], "static_delay": 7.0},
        {"twist_only": True},
        {"raw_imu_pitch_deg": 20.0},
        {"second_photodiode": [-0.4, 0.2, 0.0]},
        {"receiver.mount_position": [0.5, 0.0, 0.0], "static_delay": 3.0},
    ],
    ids=lambda faults: "+".join(faults),
)
def test_map_to_odom_is_sent_and_is_right(ros, faults):
    transforms, truths = ros.listen(TFMessage, "/tf"), ros.listen(PoseStamped, "vlc/ground_truth")
    delay = faults.get("static_delay", 0.0)
    if 0 < delay < 5:  # in time by the wall's clock too, which a slowed drive might not be
        localizer = ros.start("localizer", SITE, publish_tf=True, max_delay=60.0)
        ros.settle()
        ros.start("simulator", SITE, **faults)
    else:
        localizer = simulated(ros, SITE, {"publish_tf": True}, **faults)

    def since_the_mounts():
        start = seconds_of(truths[0].header.stamp) + delay + 0.5 if truths else math.inf
        return [
            each for each in links_from("map", transforms) if seconds_of(each.header.stamp) > start
        ]

    def has_lasted():
        stamps = [seconds_of(each.header.stamp) for each in since_the_mounts()]
        return len(stamps) > 10 and stamps[-1] > stamps[0] + 2

    ros.until(has_lasted, "two seconds of map to odom")
    wheels = {
        seconds_of(each.header.stamp): planar(each) for each in links_from("odom", transforms)
    }
    poses = {seconds_of(each.header.stamp): pose_of(each)[0] for each in truths}
    links = since_the_mounts() if delay > 5 else links_from("map", transforms)
    for link in links:
        stamp = min(
            wheels.keys() & poses.keys(), key=lambda t: abs(t - seconds_of(link.header.stamp) + 0.2)
        )
        base, truth = composed(planar(link), wheels[stamp]), poses[stamp]
        assert math.dist(base[:2], truth[:2]) < 0.3
        # The first goes out as soon as the heading's 99.9 % bound is clearly within 30°.
        is_early = seconds_of(link.header.stamp) < seconds_of(links[0].header.stamp) + 0.5
        limit = math.radians(24 if is_early else 10)
        assert abs(math.remainder(base.yaw - truth.yaw, math.tau)) < limit
    assert ("TF has no transform" in localizer.output) == (delay > 5)


def test_a_state_file_gives_map_to_odom_without_driving_unless_the_robot_was_moved(ros, tmp_path):
    parameters = {"publish_tf": True, "state_file": tmp_path / "state.json"}
    first, parked = Robot(ros, **parameters), on_circle(79)
    first.drive(map(on_circle, range(80)))
    first.tracked()
    first.process.stop()
    for place, starts in ((parked, True), (HERE, False)):
        transforms, robot = ros.listen(TFMessage, "/tf"), Robot(ros, **parameters)
        robot.drive([place] * 5)
        robot.tracked()
        if not starts:
            ros.spin(0.5)
            assert not transforms
        else:
            ros.until(transforms.__len__, "map to odom")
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
    transforms = ros.node.create_publisher(TFMessage, "/tf", 10)
    robot.drive([HERE] * 3)
    ros.until(transforms.get_subscription_count, "the reading of /tf")

    def is_settled():
        stamp, child = time_message(robot.stamp), "photodiode" if joint else "wheel"
        transforms.publish(transform_message(stamp, "base_link", child, (0.3, 0, 0.1), (0, 0, 1)))
        return "not followed" in robot.process.output or not transforms.get_subscription_count()

    ros.until(is_settled, "a warning, or the end of reading /tf")
    assert ("not followed" in robot.process.output) == joint and robot.drive([HERE])[0] < 1e-3


def test_diagnostics_name_what_has_been_learnt(ros):
    reports = ros.listen(DiagnosticArray, "/diagnostics")
    localizer = simulated(ros, "downlights", {}, speed=1.0, odometry_scale_error=1.0, gain=0.6)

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


@pytest.mark.skipif(not HAS_MESSAGE_INFO, reason="on Humble, the queue is not drained")
def test_odometry_that_queued_behind_frames_is_still_there_when_they_are_solved(ros):
    """As under overload: the executor takes one message of each topic in turn."""
    robot = Robot(ros)
    robot.drive(map(on_circle, range(5)))
    node = robot.process.popen
    node.send_signal(signal.SIGSTOP)
    os.waitpid(node.pid, os.WUNTRACED)
    for step in range(5, 45):
        message = robot.message(robot.frame(on_circle(step)))
        for early in 0.75, 0.5, 0.25, 0.0:
            header = Header(stamp=time_message(robot.stamp - 0.05 * early))
            robot.send_odometry(header, robot.world.odometry(on_circle(step - early)))
        robot.rss.publish(message)
    node.send_signal(signal.SIGCONT)
    robot.drive(map(on_circle, range(45, 50)))
    assert "no odometry at the RSS stamp" not in robot.process.output


def test_frames_that_queued_are_dropped_whatever_the_middleware_says_of_their_arrival(ros):
    robot, reports = Robot(ros, max_delay=0.2), ros.listen(DiagnosticArray, "/diagnostics")
    node, frame = robot.process.popen, robot.frame()
    ros.until(lambda: reports, "a report, by when it has counted the publishers")

    def answers_after_a_stop():
        robot.catch_up()
        # While it is stopped its middleware receives nothing either, and so stamps all as fresh.
        node.send_signal(signal.SIGSTOP)
        os.waitpid(node.pid, os.WUNTRACED)
        for message in (queued := [rss_message(frame) for _ in range(5)]):
            robot.rss.publish(message)
        time.sleep(0.5)
        node.send_signal(signal.SIGCONT)
        robot.catch_up()
        stamps = [message.header.stamp for message in queued]
        reasons = [status.reason for status in robot.statuses if status.header.stamp in stamps]
        assert set(reasons) <= {"dropped"}
        return len(reasons)

    # Fast DDS discards the shared-memory port of a process that stands still for about a second,
    # with what is in it. A busy machine can stretch the stop to that, and then it is made again.
    ros.until(lambda: answers_after_a_stop() == 5, "a status for each")
