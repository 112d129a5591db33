"""Real simulator, localizer and supervisor processes. The probe node stands in for AMCL."""

import math

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry as OdometryMessage
from robot import assert_valid, clicked, simulated
from std_msgs.msg import Bool, Header
from std_srvs.srv import Empty

from benchmarks.lidar_stand_in import LidarStandIn
from vlc_localization import Odometry
from vlc_localization.model.odometry import composed
from vlc_localization.model.planar_pose import separation
from vlc_localization.ros.conversions import planar_pose_message, planar_pose_of, time_message
from vlc_localization.ros.topics import LATCHED
from vlc_localization.streams.messages import pose_of, seconds_of

SHIFTED = Odometry(2.5, 1.0, 0.0)


def flat(message):
    x, y, _, yaw = pose_of(message)[0]
    return Odometry(x, y, yaw)


class Rig:
    def __init__(self, ros, has_pose=True, frame_id="map", **simulator):
        self.ros, self.frame_id, self.delay, self.is_obeyed = ros, frame_id, 0.0, True
        self.seeds, self.requests, self.now, self.truth = [], 0, 0.0, None
        self._odometry, self._poses = None, None
        self.start_amcl(has_pose)
        node = ros.node
        node.create_subscription(PoseStamped, "vlc/ground_truth", self._on_truth, 100)
        node.create_subscription(OdometryMessage, "odom", self._on_odometry, 100)
        node.create_subscription(PoseWithCovarianceStamped, "initialpose", self._on_seed, 100)
        node.create_service(Empty, "request_nomotion_update", self._on_request)
        self.reports = ros.listen(DiagnosticArray, "/diagnostics")
        self.localized = ros.listen(Bool, "vlc/localized", LATCHED)
        self.track = ros.listen(PoseWithCovarianceStamped, "vlc/tracked_pose")
        self.supervisor = ros.start("supervisor", "downlights", use_sim_time=True)
        self.localizer = simulated(ros, "downlights", {}, **simulator)

    def start_amcl(self, has_pose):
        if self._poses:
            self.ros.node.destroy_publisher(self._poses)
        self.amcl = LidarStandIn(0, has_pose)
        kind = PoseWithCovarianceStamped
        self._poses = self.ros.node.create_publisher(kind, "amcl_pose", LATCHED)

    def _on_odometry(self, message):
        self._odometry = flat(message)

    def _on_truth(self, message):
        self.now, self.truth = seconds_of(message.header.stamp), flat(message)
        if self._odometry and (pose := self.amcl.on_scan(self.now, self.truth, self._odometry)):
            header = Header(stamp=time_message(self.now - self.delay), frame_id=self.frame_id)
            self._poses.publish(planar_pose_message(pose, header))

    def _on_seed(self, message):
        self.seeds.append(message)
        if self.is_obeyed:
            self.amcl.on_initial_pose(flat(message), self.truth)

    def _on_request(self, request, response):
        self.requests += 1
        self.amcl.request_update()
        return response

    def lose(self):
        self.amcl.believe(composed(self.truth, SHIFTED), self.truth)
        self.amcl.request_update()

    def wait(self, seconds):
        end = self.now + seconds
        self.ros.until(lambda: self.now > end, f"{seconds} s of the simulation")

    def await_level(self, level):
        def statuses():
            return [s for r in self.reports for s in r.status if s.name == "supervisor: AMCL"]

        self.reports.clear()
        self.ros.until(lambda: any(s.level == level for s in statuses()), f"the level {level}")
        return statuses()[-1]


def test_a_lost_amcl_gets_one_pose_in_time_and_a_person_is_not_fought(ros):
    rig = Rig(ros)
    rig.await_level(DiagnosticStatus.OK)
    assert not rig.seeds
    rig.wait(9)  # through the first curve, in which the tracker learns its wheels
    rig.lose()
    lost, changes = rig.now, len(rig.localized)
    ros.until(lambda: rig.seeds, "the rescue")
    (seed,) = rig.seeds
    assert_valid(seed)
    assert seconds_of(seed.header.stamp) - lost < 3 and max(separation(flat(seed), rig.truth)) < 0.4
    rig.wait(6)
    values = {each.key: each.value for each in rig.await_level(DiagnosticStatus.OK).values}
    assert len(rig.seeds) == 1 and values["rescues"] == "1"
    assert "AMCL is lost" in rig.supervisor.output
    # The localizer hears the seed too. Had it started anew from it, this would have flickered.
    assert len(rig.localized) == changes, rig.localizer.output

    click = clicked(composed(rig.truth, SHIFTED))
    ros.publisher(PoseWithCovarianceStamped, "initialpose").publish(click)
    rig.wait(8)
    assert rig.seeds == [seed, click] and rig.localized[-1].data


@pytest.mark.slow
def test_a_parked_robots_amcl_gets_its_place_with_the_heading_open_at_each_start(ros):
    rig = Rig(ros, has_pose=False, motion="cmd_vel")
    rig.amcl.sigmas = np.array([0.1, 0.1, 2.0])
    ros.until(lambda: rig.seeds, "the first pose")
    pose = planar_pose_of(rig.seeds[0])
    assert math.dist(pose.mean[:2], rig.truth[:2]) < 0.2 and pose.covariance[2, 2] > 9
    requests = rig.requests
    ros.until(lambda: rig.requests > requests + 3, "updates, by which the lidar finds the heading")
    rig.amcl.sigmas = np.array([0.1, 0.1, 0.05])
    rig.wait(6)
    ros.spin(2.5)  # an AMCL takes at least so long to start again
    assert len(rig.seeds) == 1 and not any(each.data for each in rig.localized)
    rig.start_amcl(has_pose=False)
    ros.until(lambda: len(rig.seeds) == 2, "a first pose for the new AMCL")


@pytest.mark.slow
def test_stale_poses_are_not_acted_on_and_seeds_that_do_not_hold_come_to_an_end(ros):
    rig = Rig(ros)
    rig.await_level(DiagnosticStatus.OK)
    rig.delay, rig.is_obeyed = 6.0, False
    rig.lose()
    rig.wait(5)
    assert not rig.seeds
    rig.delay = 0.0
    assert "different frames" in rig.await_level(DiagnosticStatus.ERROR).message
    rig.wait(6)
    assert len(rig.seeds) == 3 and "different frames" in rig.supervisor.output


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["another frame", "darkness"])
def test_nothing_is_sent_across_frames_or_in_the_dark(ros, fault):
    if fault == "darkness":
        rig = Rig(ros, fault_time=8.0, park_time=100.0, dimmed_to=0.0)
        ros.until(lambda: rig.localized and rig.localized[-1].data, "our pose")
        ros.until(lambda: rig.now > seconds_of(rig.track[0].header.stamp) + 10, "the dark")
    else:
        rig = Rig(ros, frame_id="floor_2")
        assert "floor_2" in rig.await_level(DiagnosticStatus.ERROR).message
        ros.until(lambda: rig.localized and rig.localized[-1].data, "our pose")
    rig.lose()
    rig.wait(4)
    assert rig.localized[-1].data and not rig.seeds
