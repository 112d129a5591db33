"""When the supervisor gives AMCL a pose, and when it does not."""

import math

import numpy as np
import pytest

from benchmarks.lidar_stand_in import LidarStandIn
from benchmarks.supervisor import supervised
from vlc_localization import Odometry
from vlc_localization.model.odometry import ORIGIN, composed
from vlc_localization.model.planar_pose import PlanarPose, separation
from vlc_localization.model.protection import AlertGate
from vlc_localization.supervision import State, Supervision

STEP = 0.1
SURE, NO_HEADING, VAGUE = (0.05, 0.05, 0.03), (0.05, 0.05, 1.8), (0.4, 0.4, 0.03)
SHIFTED = Odometry(3.0, 1.0, 0.0)


class Bench:
    """A robot that drives a circle, with exact odometry, and our pose with no error."""

    def __init__(self, has_pose=True):
        self.amcl, self.supervision = LidarStandIn(0, has_pose), Supervision(AlertGate().limits)
        self.now, self.truth, self.odometry = 100.0, Odometry(2.0, 1.0, 0.5), ORIGIN
        self.our_error, self.is_obeyed, self.is_alive = ORIGIN, True, True

    def run(self, seconds, speed=0.5, sigmas=SURE):
        """Returns the seeds."""
        seeds, step = [], Odometry(speed * STEP, 0.0, speed * STEP / 4)
        for _ in range(round(seconds / STEP)):
            self.now += STEP
            self.truth, self.odometry = composed(self.truth, step), composed(self.odometry, step)
            if self.is_alive and (theirs := self.amcl.on_scan(self.now, self.truth, self.odometry)):
                self.supervision.on_amcl(theirs, self.odometry)
            mean = composed(self.truth, self.our_error)
            ours = PlanarPose(self.now, *mean, np.diag(np.square(sigmas)))
            if seed := self.supervision.on_pose(ours, self.odometry):
                seeds.append(seed)
                if self.is_obeyed:
                    self.amcl.on_initial_pose(seed.pose.mean, self.truth)
        return seeds

    def lose(self, step=SHIFTED):
        self.amcl.believe(composed(self.truth, step), self.truth)
        self.amcl.request_update()

    def click(self, step=SHIFTED):
        self.supervision.on_manual_pose()
        self.lose(step)

    @property
    def state(self):
        return self.supervision.state


@pytest.fixture
def bench():
    bench = Bench()
    assert not bench.run(5) and bench.state is State.AGREED
    return bench


@pytest.mark.parametrize("speed", [0.0, 0.5, 2.0])
@pytest.mark.parametrize("step", [SHIFTED, Odometry(0.0, 1.2, 0.0), Odometry(0.0, 0.0, math.pi)])
def test_each_loss_gets_one_seed_within_three_seconds(bench, step, speed):
    bench.lose(step)
    (seed,) = bench.run(3, speed)
    assert seed.is_rescue and seed.pose.levels.position < 1 and seed.pose.levels.heading < 0.5
    assert not bench.run(60, speed) and bench.state is State.AGREED


@pytest.mark.parametrize("sigmas", [SURE, NO_HEADING])
def test_a_robot_that_is_carried_is_rescued_each_time_though_amcl_says_nothing(bench, sigmas):
    for _ in range(6):
        believed, bench.truth = bench.truth, composed(bench.truth, SHIFTED)
        bench.amcl.believe(believed, bench.truth)
        (seed,) = bench.run(8, speed=0.0, sigmas=sigmas)
        assert max(separation(seed.pose.mean, bench.truth)) < 1e-9


def test_no_rescue_until_our_position_is_sure(bench):
    bench.lose()
    assert not bench.run(30, sigmas=VAGUE) and bench.state is State.UNCHECKED
    assert len(bench.run(3)) == 1


def test_a_vague_position_still_rescues_an_amcl_that_is_many_times_further_off(bench):
    bench.lose(Odometry(12.0, 0.0, 0.0))
    (seed,) = bench.run(3, sigmas=VAGUE)
    assert seed.pose.covariance[0, 0] > VAGUE[0] ** 2


def test_our_position_alone_rescues_a_parked_amcl_and_leaves_the_heading_to_its_lidar(bench):
    bench.lose()
    (seed,) = bench.run(3, speed=0.0, sigmas=NO_HEADING)
    assert seed.is_rescue and seed.pose.levels.position < 1 and seed.pose.levels.heading > math.pi


def test_with_no_heading_of_our_own_amcls_is_not_judged(bench):
    bench.our_error = Odometry(0.0, 0.0, math.pi)
    assert not bench.run(30, sigmas=NO_HEADING) and bench.state is State.AGREED


def test_a_moments_disagreement_is_no_loss(bench):
    for _ in range(10):
        bench.lose()
        assert not bench.run(1)
        bench.lose(ORIGIN)
        assert not bench.run(0.5)


def test_a_moment_in_which_we_are_unsure_does_not_put_off_a_rescue(bench):
    bench.lose()
    assert not bench.run(1) and not bench.run(0.3, sigmas=VAGUE)
    assert len(bench.run(0.5)) == 1


def test_lone_poses_that_disagree_are_no_loss_while_vague_ones_agree(bench):
    for _ in range(10):
        bench.lose()
        assert not bench.run(0.1)
        bench.lose(ORIGIN)
        assert not bench.run(0.9, sigmas=VAGUE)


def test_rescues_by_vague_poses_count_as_having_held(bench):
    for _ in range(6):
        bench.lose(Odometry(12.0, 0.0, 0.0))
        assert len(bench.run(50, sigmas=VAGUE)) == 1


def test_jumps_of_our_own_pose_do_not_excuse_seeds_that_amcl_keeps_leaving(bench):
    seeds, bench.is_obeyed = [], False
    for _ in range(10):
        for shift in SHIFTED, Odometry(-SHIFTED.x, -SHIFTED.y, 0.0):
            bench.our_error = composed(bench.our_error, shift)
            seeds += bench.run(10, speed=0.0)
    assert len(seeds) <= 6


def test_a_wide_amcl_gets_time_to_converge_but_not_for_ever(bench):
    bench.amcl.sigmas = np.array([2.0, 2.0, 0.5])
    bench.lose(Odometry(0.9, 0.0, 0.0))
    assert not bench.run(60)
    bench.lose()
    assert not bench.run(10) and len(bench.run(10)) == 1


def test_a_heading_that_no_drive_has_confirmed_does_not_overrule_amcls():
    bench = Bench()
    bench.our_error = Odometry(0.0, 0.0, math.pi)
    assert not bench.run(60, speed=0.0)


def test_an_amcl_that_has_stopped_is_not_judged_by_its_last_pose(bench):
    bench.is_alive = False
    bench.run(3)
    bench.truth = composed(bench.truth, SHIFTED)
    assert not bench.run(30) and bench.state is State.AMCL_SILENT


def test_a_pose_with_no_odometry_at_its_stamp_is_neither_judged_nor_replaced():
    bench = Bench(has_pose=False)
    bench.supervision.on_amcl(PlanarPose(1.0, 50.0, 50.0, 0.0, 0.01 * np.eye(3)), None)
    assert not bench.run(30, speed=0.0) and bench.supervision.needs_update


@pytest.mark.parametrize("sigmas", [SURE, NO_HEADING])
def test_the_first_pose_has_our_heading_or_leaves_it_open(sigmas):
    bench = Bench(has_pose=False)
    assert not bench.run(10, 0.0, VAGUE)
    (seed,) = bench.run(30, 0.0, sigmas)
    assert not seed.is_rescue and seed.pose.levels.position < 1
    # AMCL draws each particle's yaw from this normal distribution.
    yaws = np.random.default_rng(0).normal(0, math.sqrt(seed.pose.covariance[2, 2]), 20_000)
    bunching = abs(np.exp(1j * yaws).mean())
    assert bunching > 0.99 if sigmas is SURE else bunching < 0.03


def test_updates_are_asked_for_only_until_the_lidar_has_settled_an_open_heading():
    bench, wide = Bench(has_pose=False), np.array([0.1, 0.1, 1.0])
    bench.amcl.sigmas = wide
    assert bench.run(3, 0.0, NO_HEADING) and bench.supervision.needs_update
    for sigmas in wide / 20, wide:
        bench.amcl.sigmas = sigmas
        bench.run(2)
        assert not bench.supervision.needs_update


def test_an_amcl_that_never_answers_gets_a_few_first_poses():
    bench = Bench(has_pose=False)
    bench.is_obeyed = False
    assert len(bench.run(300)) == 3 and bench.state is State.AMCL_SILENT


def test_a_persons_pose_stands_for_a_while_and_for_good_if_they_insist(bench):
    bench.click()
    assert not bench.run(25) and bench.state is State.MANUAL_POSE
    assert len(bench.run(10)) == 1
    bench.click()
    assert not bench.run(600) and bench.state is State.OVERRULED
    bench.click(ORIGIN)
    assert not bench.run(40)
    bench.lose()
    assert len(bench.run(3)) == 1


@pytest.mark.parametrize("holding", [0.1, 10.0], ids=["at once", "after some metres"])
def test_a_map_in_another_frame_ends_the_seeds_until_the_two_agree(bench, holding):
    seeds = []
    for _ in range(round(300 / holding)):
        bench.amcl.offset = Odometry(4.0, -2.0, 0.3)
        seeds += bench.run(0.1)
        if bench.state is State.SEEDED or holding > 1:
            seeds += bench.run(holding - 0.1)
    assert len(seeds) == 3 and bench.state is State.GAVE_UP
    bench.lose(ORIGIN)
    assert not bench.run(30)
    bench.lose()
    assert len(bench.run(3)) == 1


def test_a_clock_that_goes_back_does_not_prolong_a_wait(bench):
    bench.click()
    bench.run(1)
    bench.now -= 90
    assert len(bench.run(4)) == 1


def test_among_people_and_dimmed_lamps_only_a_lost_amcl_is_seeded():
    outcome = supervised("downlights", 120.0, seed=7, with_losses=True)
    assert outcome.seeds == outcome.losses == len(outcome.delays) == 2
    assert max(outcome.delays) <= 3 and outcome.checked > 0.6
