import time
from dataclasses import replace

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from robot import HERE, Robot, on_circle, place_of
from rosgraph_msgs.msg import Clock
from visualization_msgs.msg import Marker, MarkerArray
from vlc_localization.msg import FixStatus, RssArray

from benchmarks.ros_harness import rss_message
from vlc_localization import Frame
from vlc_localization.ros.conversions import time_message
from vlc_localization.ros.topics import LATCHED, SENSOR
from vlc_localization.streams.messages import seconds_of


def test_reliable_and_best_effort_frames_each_give_one_pose_with_their_stamp(ros):
    robot = Robot(ros)
    for publisher in [robot.rss, ros.publisher(RssArray, "vlc/rss", SENSOR)]:
        robot.rss = publisher
        message = robot.message(robot.frame())
        message.header.stamp.nanosec += 1  # finer than a float of seconds can hold
        status, pose = robot.send(message)
        assert status.status == FixStatus.OK and pose.header.stamp == message.header.stamp
        np.testing.assert_allclose(place_of(pose), HERE[:3], atol=1e-3)
    assert len(robot.poses) == 2 and robot.poses[0].pose.covariance[35] >= 1e3


def test_junk_gives_no_pose_usable_readings_are_used_and_warnings_are_throttled(ros):
    robot, ids = Robot(ros), range(16)
    rss = robot.frame().rss
    junk = [
        Frame(0, [], []),
        Frame(0, ids, rss[:9]),
        Frame(0, ids, rss, [1.0]),
        Frame(0, [3] * 16, rss),
    ]
    junk += [Frame(0, range(100, 116), rss), Frame(0, range(30_000), np.ones(30_000))]
    junk += [Frame(0, ids, np.full(16, value)) for value in (np.nan, np.inf, -np.inf, -1, 0, 1e300)]
    mixed = Frame(0, [15, 99, *ids], [1.0, 1.0, np.nan, np.inf, -1.0, 1e300, *rss[4:]])
    for _ in range(3):
        for frame in junk:
            status, _ = robot.send(robot.message(frame))
            assert status.status == FixStatus.NO_FIX and status.reason
        status, pose = robot.send(robot.message(mixed))
        np.testing.assert_allclose(place_of(pose), HERE[:3], atol=2e-3)
        assert list(status.rejected_led_ids) == [1, 2, 3]
    assert len(robot.poses) == 3
    for warning in ("is not in the site", "is repeated", "send one each", "negative"):
        assert robot.process.output.count(warning) == 1


def test_one_led_a_message_is_gathered_into_frames(ros):
    robot = Robot(ros, gather_window=2.0)  # a sweep also ends when an LED repeats
    frame = robot.frame()
    for sweep in range(3):
        for led in range(16):
            stamp = robot.stamp + sweep * 0.08 + led * 0.005
            robot.rss.publish(rss_message(Frame(0, [led], [frame.rss[led]]), stamp))
    ros.until(lambda: len(robot.poses) == len(robot.statuses) == 3, "three poses")
    np.testing.assert_allclose([place_of(pose) for pose in robot.poses], [HERE[:3]] * 3, atol=1e-3)


@pytest.mark.slow
# In the second flood, frames come faster than the executor can hand them out to be dropped.
@pytest.mark.parametrize(
    ("max_delay", "frames", "pause", "fewest"), [(0.2, 3000, 1e-3, 10), (0.02, 10_000, 1e-4, 45)]
)
def test_a_flood_is_dropped_and_said_so_and_the_node_does_not_fall_behind(
    ros, max_delay, frames, pause, fewest
):
    robot = Robot(ros, method="rrc", max_delay=max_delay)
    frame = robot.frame()
    for _ in range(frames):
        robot.rss.publish(rss_message(frame))
        time.sleep(pause)
    robot.catch_up()
    assert "dropped" in {status.reason for status in robot.statuses}
    assert "Lower its rate" in robot.process.output
    assert fewest < len(robot.poses) < frames * 2 / 3


@pytest.mark.parametrize(("stamp", "warning"), [(0, "zero stamp"), (1000, "on another clock")])
def test_odd_stamps_get_a_warning_and_a_pose(ros, stamp, warning):
    robot = Robot(ros)
    sent = time.time()
    _, pose = robot.send(rss_message(robot.frame(), stamp))
    assert (stamp or sent) <= seconds_of(pose.header.stamp) <= (stamp or time.time())
    assert any(
        warning in line and "use_sim_time" in line for line in robot.process.output.splitlines()
    )


def test_an_old_or_repeated_stamp_gives_no_pose(ros):
    robot = Robot(ros)
    robot.drive([HERE])
    for behind in (0.0, 0.3, 30):
        assert (
            robot.send(rss_message(robot.frame(), robot.stamp - behind))[0].reason == "out_of_order"
        )
        robot.drive([HERE])
    assert len(robot.poses) == 4 and "out of order" in robot.process.output


@pytest.mark.parametrize("use_sim_time", [True, False])
def test_when_a_bag_loops_output_resumes_at_the_new_place(ros, use_sim_time):
    robot = Robot(ros, use_sim_time=use_sim_time)
    clock = ros.publisher(Clock, "/clock") if use_sim_time else None
    for start in (0, 150):
        robot.stamp, answered = 100.0, 0
        for step in range(start, start + 50):
            message = robot.message(robot.frame(on_circle(step)))
            if clock:
                clock.publish(Clock(clock=time_message(robot.stamp)))
            robot.send_odometry(message.header, robot.world.odometry(on_circle(step)))
            answered += robot.send(message)[1] is not None
        assert answered >= 49
        np.testing.assert_allclose(robot.tracked()[:3], on_circle(step)[:3], atol=0.03)
    assert "went back" in robot.process.output


def test_diagnostics_and_markers_show_a_failing_led_and_then_silence(ros):
    robot, reports = Robot(ros, silence_timeout=1), ros.listen(DiagnosticArray, "/diagnostics")
    markers, frame = ros.listen(MarkerArray, "vlc/markers", LATCHED), robot.frame()
    dead = int(frame.rss.argmax())
    frame = replace(frame, rss=frame.rss * (frame.led_ids != dead))

    def latest(part):
        statuses = reports[-1].status if reports else []
        return next((s for s in statuses if s.name == f"localizer: {part}"), DiagnosticStatus())

    def failing():
        robot.send(robot.message(frame))
        return latest("LEDs").message == f"LED {dead} keeps failing"

    ros.until(failing, "the failing LED")
    values = {pair.key: pair.value for status in reports[-1].status for pair in status.values}
    assert float(values["rate (Hz)"]) > 1 and int(values["in use"]) > 5
    assert 0 < float(values["uncertainty (m)"]) < 0.2 and float(values["mean solve time (ms)"]) > 0
    ros.until(lambda: markers and markers[-1].markers[-1].action == Marker.ADD, "a marker")
    assert {m.ns: len(m.points) for m in markers[-1].markers if m.lifetime.sec == 0} == {
        "leds": 16,
        "beams": 32,
        "rejected": 1,
    }
    ros.until(lambda: latest("input").level == DiagnosticStatus.ERROR, "silence")


def test_a_transform_that_is_withheld_says_why(ros):
    robot, reports = Robot(ros, publish_tf=True), ros.listen(DiagnosticArray, "/diagnostics")

    def reported():
        robot.send(robot.message(robot.frame()))
        return reports and reports[-1].status[-1].message.startswith("no map→odom: no odometry")

    ros.until(reported, "the report")
    assert reports[-1].status[-1].level == DiagnosticStatus.WARN
    assert "is withheld: no odometry" in robot.process.output
