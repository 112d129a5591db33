import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import measured
from benchmarks.judging import Errors
from benchmarks.rooms import ceiling
from benchmarks.tracking import CORRIDOR, OFF_CENTRE, drive, only
from vlc_localization import (
    Estimator,
    EstimatorSettings,
    Frame,
    Odometry,
    Reason,
    SimulationSettings,
    Status,
    Tracker,
    TrackerSettings,
    simulate,
)
from vlc_localization.model.frame import Mount, Truth
from vlc_localization.model.health import Health
from vlc_localization.model.odometry import relative
from vlc_localization.pipeline import Pipeline
from vlc_localization.planning.paper_room import paper_room
from vlc_localization.simulation.world import World


def settled(seconds=6):
    tracker, records = Tracker(Estimator(OFF_CENTRE)), list(simulate(OFF_CENTRE, seconds + 4))
    for record in records[: 20 * seconds]:
        tracker.update(record.frame, record.odometry)
    return tracker, records[20 * seconds :]


@pytest.mark.slow
def test_it_finds_position_and_heading_from_nothing():
    track = Errors.pooled([drive(45, seed=seed).between(20) for seed in range(4)])
    assert track.rmse <= 0.04 and np.median(track.heading_error_deg) <= 2
    assert 0.9 <= track.inside <= 0.99


def test_every_published_covariance_is_exactly_symmetric_and_positive_definite():
    """fuse refuses any other. Rounding shows most in the dark, where no update evens it out."""
    tracker, darkened = Tracker(Estimator(OFF_CENTRE)), only((), 0.1, math.inf)
    for record in simulate(OFF_CENTRE, 4):
        covariance = tracker.update(darkened(record.frame), record.odometry).pose_covariance
        assert np.array_equal(covariance, covariance.T)
        assert np.linalg.eigvalsh(covariance)[0] > 0


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "duration"), [(1, 120), (100, 15)])
def test_its_defaults_work_at_any_rate(rate, duration):
    track = drive(duration, rate=rate, seed=1).between(duration / 2)
    assert track.rmse <= 0.04 and np.median(track.heading_error_deg) <= 2 and track.inside > 0.85


def test_two_leds_hold_the_track():
    assert drive(35, change=only((3, 6), 20, 35)).between(20).error.max() <= 0.15


def test_one_led_still_corrects_it():
    one, none = (drive(14, change=only(ids, 8, 14)) for ids in ((3,), ()))
    assert one.sigma[-1] < 0.9 * none.sigma[-1]


@pytest.mark.parametrize("dark", [only((), 8, 18), lambda f: replace(f, rss=f.rss * (f.stamp < 8))])
def test_it_coasts_through_the_dark_with_a_growing_covariance(dark):
    track = drive(18, change=dark).between(8)
    assert track.sigma[-1] > 3 * track.sigma[0] and track.unlikeliness.max() < 0.999


@pytest.mark.parametrize(("distance", "seed"), [(2.0, 0), (2.0, 3), (0.25, 1)])
def test_it_recovers_from_being_carried_or_slipping(distance, seed):
    track = drive(16, carried_at=10, carried_by=distance, seed=seed)
    assert track.between(13).error.max() <= 0.1
    assert track.wrong == 0


def test_walking_people_do_not_drag_the_track():
    site = ceiling(4, 3, fixed_height=0.2, relative_noise=0.02)
    assert drive(25, site, obstacles=4).between(5).error.max() < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_under_one_row_of_lamps_it_covers_the_mirror_until_a_turn_decides(seed):
    track = drive(32, CORRIDOR, rate=10, seed=seed)
    assert track.wrong < 0.01 and np.isfinite(track.error).mean() > 0.95
    assert np.median(track.between(20).error) < 0.1


@pytest.mark.parametrize(("slope", "least", "most"), [(0, 0, 0.005), (0.1, 0.01, 0.05)])
def test_a_fixed_height_is_in_doubt_only_on_a_ramp(slope, least, most):
    site = ceiling(10, 3, fixed_height=0.2, relative_noise=0.02)
    route = {"waypoints": (2, 2, 0.2, 18, 2, 0.2), "ramp_slope": slope, "ramp_x": (3, 12)}
    tracker = Tracker(Estimator(site))
    for record in simulate(site, 7, SimulationSettings(rate=10, fault_time=0, **route)):
        pose = tracker.update(record.frame, record.odometry)
    assert least < pose.covariance[2, 2] ** 0.5 < most


def test_a_straight_leg_that_crosses_the_row_rules_out_neither_side():
    assert drive(15, CORRIDOR, seed=103).wrong < 0.01


def test_a_straight_drive_beside_the_row_needs_an_initial_pose():
    settings = SimulationSettings(rate=10, waypoints=(2, 1.6, 0.2, 18, 1.6, 0.2))
    records, tracker = list(simulate(CORRIDOR, 10, settings)), Tracker(Estimator(CORRIDOR))
    poses = [tracker.update(record.frame, record.odometry) for record in records[:60]]
    assert not tracker.knows_heading and {pose.reason for pose in poses} == {Reason.AMBIGUOUS}
    assert poses[-1].covariance[1, 1] > 0.3**2
    x, y, _, yaw = records[60].truth
    tracker.set_pose(x, y, yaw, np.diag([0.01, 0.01, 0.01]))
    poses = [tracker.update(record.frame, record.odometry) for record in records[60:]]
    assert tracker.knows_heading and poses[-1].status is Status.OK
    assert abs(poses[-1].position[1] - 1.6) < 0.1


@pytest.mark.slow
def test_with_no_wheels_a_vague_mirror_does_not_cost_the_pose(data):
    flight = measured.log("drone", "check")[:260]
    assert measured.tracked(measured.calibrated("drone").site, flight)["fixed"] > 0.99


def test_darkness_does_not_decide_between_a_track_and_its_mirror():
    settings = SimulationSettings(rate=10, waypoints=(2, 1.6, 0.2, 5, 1.6, 0.2, 9, 0.2, 0.2))
    tracker = Tracker(Estimator(CORRIDOR))
    for record in simulate(CORRIDOR, 14, settings):
        frame = record.frame
        tracker.update(replace(frame, rss=frame.rss * (frame.stamp < 4)), record.odometry)
        assert not tracker.knows_heading


@pytest.mark.parametrize(
    ("site", "mirrored"), [(ceiling(10, 3, fixed_height=0.2), False), (CORRIDOR, True)]
)
def test_it_recovers_from_an_initial_pose_that_is_backwards_or_mirrored(site, mirrored):
    route = (2, 1.5, 0.2, 5, 1.5, 0.2, 5, 1.9, 0.2, 2, 1.9, 0.2)
    records = list(
        simulate(site, 16 if mirrored else 4, SimulationSettings(rate=10, waypoints=route))
    )
    tracker, start = Tracker(Estimator(site)), (2, 0.5, 0) if mirrored else (2, 1.5, math.pi)
    tracker.set_pose(*start, np.diag([0.25, 0.25, 0.068]))
    pose = [tracker.update(record.frame, record.odometry) for record in records][-1]
    truth = records[-1].truth
    assert tracker.knows_heading and math.dist(pose.position[:2], truth[:2]) < 0.1
    assert abs(math.remainder(pose.yaw - truth.yaw, math.tau)) < 0.1


def test_it_tracks_a_rocking_base_and_dimmed_lamps():
    tracker = Tracker(Estimator(OFF_CENTRE, settings=EstimatorSettings(unknown_gain=True)))
    assert drive(15, tracker=tracker, tilt_deg=10, gain=0.6).between(8).rmse < 0.06


def test_standing_under_a_biased_lamp_keeps_an_honest_covariance():
    def biased(frame):
        return replace(frame, rss=frame.rss * np.where(frame.led_ids == 3, 1.08, 1))

    track = drive(40, paper_room(10), biased, speed=0).between(30)
    assert track.sigma.min() > 0.02 and track.inside == 1


def test_a_spinning_base_stays_put():
    world, tracker = World(OFF_CENTRE, SimulationSettings()), Tracker(Estimator(OFF_CENTRE))
    truths = [Truth(2.0, 2.0, 0.5, 1 + step / 20) for step in range(300)]
    track = [
        tracker.update(world.frame(n / 20, t, (0, 0)), world.odometry(t))
        for n, t in enumerate(truths)
    ]
    assert track[0].reason is Reason.HEADING_UNKNOWN and track[0].sigma > 0.25
    assert max(math.dist(pose.position[:2], (2, 2)) for pose in track[150:]) < 0.04


def test_a_late_frame_is_applied_where_the_robot_was():
    tracker, records = settled()
    now = tracker.update(replace(records[15].frame, led_ids=[], rss=[]), records[15].odometry)
    for record in records[:15]:
        after = tracker.update(record.frame, record.odometry)
    assert after.stamp == now.stamp and after.sigma < now.sigma
    assert math.dist(after.position, records[15].truth[:3]) < 0.04
    assert (
        tracker.update(replace(records[0].frame, stamp=0.0), records[0].odometry).reason
        is Reason.OUT_OF_ORDER
    )


def test_odometry_that_restarts_from_zero_does_not_move_the_track():
    tracker, records = settled()
    for record in records:
        pose = tracker.update(record.frame, relative(records[0].odometry, record.odometry))
        assert math.dist(pose.position, record.truth[:3]) < 0.08


def test_an_initial_pose_gives_heading_at_once_and_reset_forgets_it():
    tracker, record = Tracker(Estimator(OFF_CENTRE)), next(simulate(OFF_CENTRE, 1))
    x, y, _, yaw = record.truth
    tracker.set_pose(x + 0.2, y, yaw, np.diag([0.25, 0.25, 0.01]))
    pose = tracker.update(record.frame, record.odometry)
    assert tracker.knows_heading and math.dist(pose.position[:2], (x, y)) < 0.12
    assert pose.reason is Reason.HEADING_UNKNOWN  # until motion has confirmed it
    tracker.reset()
    assert tracker.update(Frame(1.0, [], []), record.odometry).status is Status.NO_FIX


def pipeline(site):
    return Pipeline(
        site, "auto", EstimatorSettings(), TrackerSettings(), health := Health(), True
    ), health


@pytest.mark.parametrize("yaw", [0.4, -2.5])
def test_two_photodiodes_give_the_heading_at_rest(yaw):
    site = ceiling(4, 3, fixed_height=0.2, relative_noise=0.02)
    world, tracker, truth = (
        World(site, SimulationSettings()),
        Tracker(Estimator(site)),
        Truth(3.2, 2.4, 0, yaw),
    )
    for count in range(80):
        mount = Mount((0.2 * (-1) ** count, 0, 0.2), (0, 0, 0), one_of_several=True)
        frame = replace(world.frame(count / 20, truth, (0, 0), mount), mount=mount)
        pose = tracker.update(frame, Odometry(0, 0, 0))
    assert tracker.knows_heading and math.dist(pose.position[:2], truth[:2]) < 0.05
    assert abs(math.remainder(pose.yaw - yaw, math.tau)) < 0.08


@pytest.mark.parametrize("off", [0.0, 2.0])
def test_a_start_that_the_light_contradicts_is_dropped_and_named(off):
    (line, health), records = (
        pipeline(OFF_CENTRE),
        list(simulate(OFF_CENTRE, 0.5, SimulationSettings(speed=0))),
    )
    x, y, _, yaw = records[0].truth
    line.tracker.set_pose(x + off, y, yaw, 0.01 * np.eye(3))
    pose = [line.process(record)[1] for record in records][-1]
    line.review()
    assert [finding.kind for finding in health.present()] == ["start"] * bool(off)
    assert line.tracker.knows_heading == (not off) and math.dist(pose.position[:2], (x, y)) < 0.5


def test_a_wrong_pose_that_is_given_on_the_way_leaves_the_track_its_heading():
    tracker, records = settled()
    tracker.set_pose(0.3, 0.3, 0, 0.01 * np.eye(3))
    pose = [tracker.update(record.frame, record.odometry) for record in records[:4]][-1]
    assert tracker.knows_heading and math.dist(pose.position, records[3].truth[:3]) < 0.05


def test_a_clock_that_steps_back_keeps_the_pose():
    line, records = pipeline(OFF_CENTRE)[0], list(simulate(OFF_CENTRE, 7))
    for count, record in enumerate(records):
        frame = replace(record.frame, stamp=record.frame.stamp + 50 * (count < 120))
        pose = line.process_live(replace(record, frame=frame))[1]
        assert count < 110 or line.tracker.knows_heading
    assert line.restarts == 1 and math.dist(pose.position, record.truth[:3]) < 0.08
