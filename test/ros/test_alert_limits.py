"""map→odom is sent only while the pose is within the alert limits."""

import math

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav_msgs.msg import Odometry
from robot import Robot, clicked, links_from, planar
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Bool
from tf2_msgs.msg import TFMessage

from vlc_localization import Frame
from vlc_localization.formats.sites.site_file import site_path
from vlc_localization.model.frame import Truth
from vlc_localization.ros.conversions import time_message
from vlc_localization.ros.topics import LATCHED
from vlc_localization.streams.messages import seconds_of

STARTS = {
    "paper_room": Truth(2.2, 1.7, 1.0, 0.7),
    "downlights": Truth(3.0, 3.0, 0.2, 0.7),
    "rooms": Truth(6.5, 4.0, 0.2, 0.0),
}


class Driven(Robot):
    """On simulated time, so that minutes in the dark take moments."""

    def __init__(self, ros, site="downlights", given=True, **parameters):
        self.truth = STARTS[site]
        self.transforms = ros.listen(TFMessage, "/tf")
        self.localized = ros.listen(Bool, "vlc/localized", LATCHED)
        self.reports = ros.listen(DiagnosticArray, "/diagnostics")
        if given:
            parameters |= {f"initial_pose.{k}": v for k, v in self.truth._asdict().items()}
        keys = {"use_sim_time": True, "set_initial_pose": given, "publish_tf": True} | parameters
        super().__init__(ros, site=site_path(site), noise=True, **keys)
        self.clock, self.stamp = ros.publisher(Clock, "/clock"), 100.0
        self.on_step = lambda header: None

    def step(self, light="on", metres=0.0, seconds=0.05):
        """The light is `on`, `off` with frames still coming, or the receiver is `dead`."""
        x, y, z, yaw = self.truth
        self.truth = Truth(x + metres * math.cos(yaw), y + metres * math.sin(yaw), z, yaw)
        frame = self.frame(self.truth)
        self.stamp += seconds - 0.05
        message = self.message(frame if light == "on" else Frame(0.0, frame.led_ids, 0 * frame.rss))
        self.clock.publish(Clock(clock=message.header.stamp))
        self.send_odometry(message.header, self.world.odometry(self.truth))
        self.on_step(message.header)
        if light == "dead":
            self.ros.settle()
        else:
            self.send(message)
        self.ros.spin(0.02)

    def go_until(self, condition, what, **how):
        self.ros.until(lambda: self.step(**how) or condition(), what)

    def await_transform(self, **how):
        since = self.stamp + 0.5
        self.go_until(lambda: self.last_transform > since, "map to odom", **how)

    @property
    def last_transform(self):
        links = links_from("map", self.transforms)
        return seconds_of(links[-1].header.stamp) - 0.2 if links else -math.inf

    @property
    def flags(self):
        return [each.data for each in self.localized]

    def reported(self, key):
        statuses = [each for report in self.reports for each in report.status]
        return [float(x.value) for each in statuses for x in each.values if x.key == key]


def position_level(pose):
    return 3.7169 * math.sqrt(np.linalg.eigvalsh(pose.pose.covariance.reshape(6, 6)[:2, :2])[1])


@pytest.mark.parametrize("light", ["off", "dead"])
def test_parked_in_the_dark_it_stays_and_driving_on_it_goes_within_a_few_metres(ros, light):
    robot = Driven(ros)
    robot.await_transform()
    dusk, start = robot.stamp, robot.truth
    robot.go_until(lambda: robot.stamp > dusk + 70, "a long night", light=light, seconds=0.9)
    robot.await_transform(light=light)
    assert robot.flags == [False, True]

    drive = {"light": light, "metres": 0.05, "seconds": 0.1}
    robot.go_until(lambda: not robot.flags[-1], "the loss", **drive)
    assert 0.3 < math.dist(start[:2], robot.truth[:2]) < 6
    lost, robot.reports[:] = robot.stamp, []
    robot.go_until(lambda: len(robot.reports) > 1, "two reports", light=light)
    assert robot.last_transform <= lost and robot.flags == [False, True, False]
    assert "map→odom is withheld: no usable light" in robot.process.output
    sigma = math.sqrt(robot.track[-1].pose.covariance[[0, 7, 14]].sum())
    assert robot.reported("uncertainty (m)")[-1] == pytest.approx(sigma, rel=0.05)
    level = position_level(robot.track[-1])
    assert robot.reported("protection level (m)")[-1] == pytest.approx(level, rel=0.05)


def test_it_stops_when_odometry_does_too_and_returns_with_both(ros):
    robot = Driven(ros)
    robot.await_transform()

    def is_lost():
        robot.stamp += 0.1
        robot.clock.publish(Clock(clock=time_message(robot.stamp)))
        ros.spin(0.05)
        return not robot.flags[-1]

    end = robot.stamp
    ros.until(is_lost, "the loss")
    assert robot.last_transform < end + 4
    robot.go_until(lambda: robot.flags[-1], "the pose again", metres=0.02)


def test_after_a_carry_tf2_has_nothing_to_blend_with_the_transform_from_before(ros):
    """It interpolates between the two stamps on either side of the time that is asked for."""
    robot = Driven(ros, transform_tolerance=1.0)
    robot.await_transform()
    robot.go_until(lambda: robot.stamp > 102, "a short drive", metres=0.02)
    robot.truth = Truth(6.0, 2.0, 0.2, 2.0)
    robot.world.carry_to(robot.truth, 0.0)
    robot.go_until(lambda: not robot.flags[-1], "the loss")
    lost = robot.stamp
    robot.go_until(lambda: robot.stamp > lost + 2, "the end of the last transform")
    robot.transforms.clear()
    robot.go_until(lambda: len(robot.transforms) > 1, "map to odom again", metres=0.02)
    first, second = (seconds_of(x.header.stamp) for x in links_from("map", robot.transforms)[:2])
    assert lost + 2 < first < robot.stamp + 0.01 and second > first + 0.9


@pytest.mark.parametrize("limit", [{"alert_limit": 0.01}, {"alert_limit_deg": 2.0}])
def test_a_limit_that_the_pose_does_not_meet_is_named(ros, limit):
    robot = Driven(ros, **limit)
    robot.go_until(lambda: f"{next(iter(limit))} is" in robot.process.output, "the cause")
    assert robot.flags == [False] and not robot.transforms


def test_a_pose_that_is_just_within_the_limits_is_not_said_to_be_past_them(ros):
    robot = Driven(ros, alert_limit_deg=10.5)  # the given heading is good to 9.4°
    robot.go_until(lambda: "only just within" in robot.process.output, "the cause", seconds=0.002)
    assert robot.flags == [False] and "alert_limit_deg is" not in robot.process.output
    robot.await_transform()


def test_localized_needs_no_transform_and_ends_with_the_nodes_activity(ros):
    robot = Driven(ros, publish_tf=False)
    robot.go_until(lambda: True in robot.flags, "the pose")
    late = ros.listen(Bool, "vlc/localized", LATCHED)
    ros.until(lambda: late, "the latched flag")
    transition = Transition(id=Transition.TRANSITION_DEACTIVATE)
    ros.call(ChangeState, "localizer/change_state", transition=transition)
    ros.until(lambda: [each.data for each in late] == [True, False], "the end")
    assert not robot.transforms


@pytest.mark.slow
@pytest.mark.parametrize("site", STARTS)
def test_a_parked_robot_starts_from_a_typed_pose_a_kept_one_and_a_click(ros, tmp_path, site):
    state = tmp_path / "state.json"
    for keys in {"state_file": state}, {"state_file": state, "given": False}, {"given": False}:
        robot = Driven(ros, site, **keys)
        if "state_file" not in keys:
            robot.go_until(lambda robot=robot: len(robot.track) > 5, "poses with no heading")
            click = clicked(robot.truth._replace(x=robot.truth.x + 0.3))
            ros.publisher(PoseWithCovarianceStamped, "initialpose").publish(click)
        robot.await_transform()
        pose = planar(links_from("map", robot.transforms)[-1])
        np.testing.assert_allclose(pose, np.delete(robot.truth, 2), atol=0.5)
        robot.process.stop()


def test_a_heading_that_is_said_to_be_vague_is_not_taken_for_a_click(ros):
    robot = Driven(ros, given=False)
    robot.go_until(lambda: len(robot.track) > 5, "poses with no heading")
    vague = clicked(robot.truth)
    vague.pose.covariance[35] = 0.4**2
    ros.publisher(PoseWithCovarianceStamped, "initialpose").publish(vague)
    robot.go_until(lambda: robot.track[-1].pose.covariance[35] < 0.2, "the heading")
    given = robot.stamp
    robot.go_until(lambda: robot.stamp > given + 4, "a while", seconds=0.2)
    assert not robot.transforms


def test_another_filters_pose_is_sent_while_the_light_or_its_own_covariance_vouches_for_it(ros):
    robot = Driven(ros, publish_tf=False, publish_tf_from="odometry/map", light_timeout=0.5)
    outputs, claim = ros.publisher(Odometry, "odometry/map"), {}

    def send(header):
        message = Odometry(pose=clicked(robot.truth._replace(x=robot.truth.x + claim["off"])).pose)
        message.header.stamp, message.header.frame_id = header.stamp, "map"
        message.pose.covariance = (claim["sigma"] ** 2 * np.eye(6)).ravel()
        outputs.publish(message)

    def await_silence(**how):
        robot.go_until(lambda: robot.stamp > robot.last_transform + 2, "its end", **how)

    robot.on_step = send
    claim.update(off=0.2, sigma=1.0)
    robot.await_transform()
    assert planar(links_from("map", robot.transforms)[-1]).x == pytest.approx(robot.truth.x + 0.2)
    await_silence(light="off")
    claim.update(sigma=0.05)
    robot.await_transform(light="off")
    claim.update(off=2.0)
    await_silence()
    assert "too far from the light's" in robot.process.output


def test_a_click_in_the_dark_lets_the_robot_drive_to_bring_the_lamps_on(ros):
    robot = Driven(ros, given=False)
    robot.step(light="off")
    ros.publisher(PoseWithCovarianceStamped, "initialpose").publish(clicked(robot.truth))
    robot.await_transform(light="off")
