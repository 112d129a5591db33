"""Lamps that are dimmed, fade, are switched off, or hang on another floor."""

import math
from dataclasses import replace

import numpy as np
import pytest
from drives import SITE, drive, laps

from benchmarks.accuracy import brightest_vap_cut, draw, judged, measure
from benchmarks.driven import Robot
from benchmarks.following import followed
from benchmarks.judging import Errors
from benchmarks.rooms import ceiling, hall, two_rooms
from benchmarks.scoreboard.named import FAULTS, LIGHT
from vlc_localization import (
    Estimator,
    Frame,
    Reason,
    SimulationSettings,
    Status,
    Tracker,
    simulate,
)
from vlc_localization.estimation.prior import Prior
from vlc_localization.model.channel import Light
from vlc_localization.model.frame import Truth
from vlc_localization.model.site import Emission, Receiver, Region, Vap, build_site
from vlc_localization.planning.paper_room import paper_room
from vlc_localization.tracking.lending import Doubt, Lent


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name for name, fault in FAULTS.items() if fault.kind == LIGHT and not fault.indoors]
)
def test_changed_light_is_learnt_and_named(name):
    run = drive(name, seed=8, share=1.0 if "fade" in name else 0.6)
    assert run.tracked.last(0.75).wrong <= 0.02 and np.median(run.tracked.last(1 / 3).error) <= 0.03
    assert run.single.last(0.75).wrong <= 0.05 and np.median(run.single.last(1 / 3).error) <= 0.2
    assert run.single.fixed.mean() > 0.98 and run.found == {FAULTS[name].finding} - {""}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "a lamp rehung by 1.2 m",
        "a ramp of 1 in 10",
        "a load over 160°",
        "half the room at a third",
        "rows dimmed, from the start",
        "a lamp rehung by 1.2 m, from the start",
        "a restart, with the rows now dimmed",
    ],
)
def test_what_the_site_does_not_tell_gives_no_wrong_pose_and_is_named(name):
    run = drive(name, seed=5, share=0.6)
    assert (
        run.tracked.wrong <= 0.02 and run.single.wrong <= 0.05 and run.tracked.fixed.mean() >= 0.9
    )
    assert run.found >= {FAULTS[name].finding} - {""} and "site" not in run.found


def test_among_walls_a_site_that_was_typed_in_gives_wide_poses_and_says_to_calibrate():
    typed = replace(two_rooms(), floor_plan=None)
    run = followed(typed, simulate(two_rooms(), 50, SimulationSettings(path="errands", rate=5)))
    assert run.found == {"site"} and run.tracked.fixed.mean() >= 0.8
    assert max(run.tracked.wrong, run.single.wrong) <= 0.05


def test_a_first_frame_weighs_that_all_lamps_are_dimmed():
    place = np.array([2.2, 1.7, 0.2])
    fix = Estimator(SITE).locate(
        Frame(0, SITE.leds.ids, 0.6 * Light(SITE.leds, SITE.receiver, place).rss)
    )
    assert fix.reason is Reason.DIMMED and math.dist(fix.position[:2], place[:2]) < 0.01


@pytest.mark.parametrize("site", [paper_room(10), hall(3, 3)], ids=["room", "hall"])
def test_a_dimmed_vap_in_unrelated_frames_is_rarely_confidently_wrong(site):
    assert measure(site, draw(site, 500, 0.1, seed=21, fault=brightest_vap_cut)).wrong <= 0.04


def test_batches_learn_as_single_frames_do_and_the_sites_light_is_found_again():
    frames = [r.frame for r in laps(12, dimmed_to=0.5, dimming="half", fault_time=3)]
    frames += [replace(r.frame, stamp=12 + r.frame.stamp) for r in laps(14)]
    estimator = Estimator(SITE)
    pairs = zip(map(estimator.locate, frames), Estimator(SITE).locate_many(frames), strict=True)
    gaps = [
        math.dist(a.position, b.position)
        for a, b in pairs
        if a.position is not None and b.position is not None
    ]
    assert np.quantile(gaps, 0.9) < 0.03 and estimator._pipeline.lent.prior == Prior()


def log_gains(tracker):
    return np.array([log_gain for log_gain, _ in tracker._tracker.memory().gains.values()])


def test_a_passing_shadow_is_no_gain_and_one_that_stays_is():
    tracker, shares = Tracker(Estimator(SITE)), []
    for record in laps(24, fault_time=15, park_time=9):
        stamp, rss = record.frame.stamp, record.frame.rss
        shaded = (rss == rss.max()) * (17 < stamp < 18 or stamp > 20)
        pose = tracker.update(replace(record.frame, rss=rss * (1 - shaded / 2)), record.odometry)
        shares.append(np.exp(log_gains(tracker).min()))
    assert min(shares[:200]) > 0.95 and shares[-1] == pytest.approx(0.5, abs=0.03)
    assert pose.status is Status.OK and math.dist(pose.position[:2], record.truth[:2]) < 0.03


def test_a_wrong_initial_pose_teaches_no_gains():
    tracker, records = Tracker(Estimator(SITE)), laps(8, speed=0)
    x, y, _, yaw = records[0].truth
    tracker.set_pose(x + 0.45, y, yaw, 1e-4 * np.eye(3))
    pose = [tracker.update(record.frame, record.odometry) for record in records][-1]
    assert math.dist(pose.position[:2], (x, y)) < 0.04
    assert np.abs(log_gains(tracker)).max() < 0.05


def test_a_day_at_one_place_under_changing_daylight_does_not_move_the_map():
    records, tracker = laps(22, fault_time=20, park_time=1e6), Tracker(Estimator(SITE))
    for record in records:
        tracker.update(record.frame, record.odometry)
    place, poses = records[-1].truth, []
    for count, record in enumerate(
        simulate(SITE, 600, SimulationSettings(rate=1, waypoints=place[:3]))
    ):
        gain = 1 - 0.4 * np.sin(count / 60) ** 2 * SITE.leds.position[:, 1] / 5
        frame = Frame(30 + 144 * count, SITE.leds.ids, record.frame.rss * gain)
        poses.append(tracker.update(frame, records[-1].odometry))
    errors = Errors.of(poses, [place] * len(poses))
    assert errors.wrong == 0 and np.median(errors.last(0.3).error) < 0.03
    assert errors.last(0.3).ok.all()


def test_rows_dimmed_at_a_stroke_are_not_taken_for_a_jump():
    run = followed(SITE, laps(23, fault_time=18.75, dimmed_to=0.4, dimming="rows"))
    assert run.tracked.between(18).error.max() < 0.15


def test_lamps_that_are_switched_off_do_not_cost_the_fix():
    site = ceiling(6, 5, fixed_height=0.2, relative_noise=0.02)
    trial = draw(site, 100, 0.1, seed=22)
    near = np.linalg.norm(site.leds.position[:, :2] - trial.truths[:, None, :2], axis=2) < 2.7
    frames = [
        replace(frame, rss=frame.rss * lit) for frame, lit in zip(trial.frames, near, strict=True)
    ]
    result = judged(site, trial, list(Estimator(site).locate_many(frames)))
    assert result.fixed > 0.97 and result.wrong <= 0.02 and result.median_error < 0.06


def test_the_tracker_finds_itself_after_a_lift_ride():
    vaps = {
        f"lamp_{n}": Vap((1 + 2 * (n % 3), 1 + 2 * (n // 3 % 3), 3 + 3.5 * (n // 9)), (n,))
        for n in range(18)
    }
    site = build_site(
        Region((0, 0, 0), (6, 6, 5)), vaps, Receiver(relative_noise=0.02), Emission(5, 1.5)
    )
    records, loop = [], (1, 1, 5, 1, 5, 5, 1, 5)
    for floor in (0, 1):
        route = np.insert(np.reshape(loop, (4, 2)), 2, 0.3 + 3.5 * floor, axis=1).ravel()
        for record in laps(20, site, waypoints=tuple(route)):
            rss = (
                record.frame.rss
                * (site.leds.ids // 9 == floor)
                * (not floor or record.frame.stamp > 0)
            )
            records.append(
                replace(record, frame=Frame(record.frame.stamp + 40 * floor, site.leds.ids, rss))
            )
    run = followed(site, records)
    assert run.single.fixed.mean() > 0.98 and run.single.wrong <= 0.02
    assert run.tracked.wrong <= 0.02 and run.tracked.between(43).error.max() < 0.2


def test_single_fixes_do_not_take_a_ramp_for_fading_lamps():
    records = laps(55, rate=5, speed=0.6, ramp_slope=1 / 12, fault_time=0, seed=6)
    fixes = Estimator(SITE).locate_many(record.frame for record in records)
    assert Errors.of(fixes, [record.truth for record in records]).wrong <= 0.05


def test_noise_on_lamps_behind_a_wall_is_not_learnt_as_a_low_gain():
    site = paper_room(10)
    estimator, records = Estimator(site), laps(10, site, path="figure_eight", wall_x=2.5, seed=200)
    errors = Errors.of([estimator.locate(r.frame) for r in records], [r.truth for r in records], 3)
    assert estimator._pipeline.lent.prior == Prior() and errors.wrong == 0


def test_single_fixes_cover_the_track_while_a_zone_fades_over_a_parked_robot():
    light = {"dimmed_to": 0.5, "dimming": "half", "fade_time": 60}
    run = followed(SITE, laps(90, rate=3, fault_time=17, park_time=1e3, **light))
    assert run.tracked.last(0.25).wrong == 0 and run.single.last(0.25).wrong <= 0.05


@pytest.mark.parametrize("flags", [(), ("--track",)])
def test_the_summary_of_locate_names_a_lamp_that_is_out(cli, flags):
    cli("simulate", "downlights", "-o", "log.csv", "--duration", 8, "--rate", 10, "--dead-leds", 6)
    assert (
        "LED 6 keeps failing" in cli("locate", "downlights", "log.csv", *flags, "-o", "o.csv").err
    )


def test_lamps_too_far_to_see_do_not_swap_states_by_noise_and_so_run_away():
    site = ceiling(30, 1, fixed_height=0.2, noise_variance=1e-13)
    robot = Robot(site, Truth(3.0, 0.5, 0.0, 0.0), power_error=0.1)
    robot.set_true_pose()
    robot.drive(0.0, 1)
    lamps = robot.pipeline.tracker.filter.lamps
    in_view = set(lamps.in_view)
    robot.drive(0.0, 3)
    assert set(lamps.in_view) == in_view and np.abs(lamps.shares).max() < 0.5


def test_doubt_of_the_light_rises_at_once_and_fades_slowly_however_often_it_is_renewed():
    for steps in 1, 50:
        doubt = Doubt()
        assert doubt.held(Lent(sigma=0.5), 0.2).sigma == 0.5
        sigmas = [doubt.held(Lent(sigma=0.05), 10 / steps).sigma for _ in range(steps)]
        assert sigmas[-1] == pytest.approx(0.5 / math.e)
        assert doubt.held(Lent(sigma=0.05), 60).sigma == 0.05
