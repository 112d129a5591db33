"""Wheels, clocks, mounts and receivers that are not as the site says."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from drives import SITE, drive, laps

from benchmarks.following import followed
from benchmarks.rooms import ceiling
from benchmarks.scoreboard.named import EXCLUDED, FAULTS, LEARNT
from vlc_localization import (
    Estimator,
    Odometry,
    Reason,
    SimulationSettings,
    Status,
    Tracker,
    simulate,
)
from vlc_localization.model.cusum import DECISION_THRESHOLD, Cusum
from vlc_localization.planning.paper_room import paper_room
from vlc_localization.streams.odometry_buffer import OdometryBuffer


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name for name, fault in FAULTS.items() if fault.kind in (LEARNT, EXCLUDED)]
)
def test_a_fault_is_learnt_or_doubted_and_is_named(name):
    kind, settings, finding, *_ = FAULTS[name]
    run = drive(name, seed=7, share=1.0 if settings.get("rate") == 0.8 else 0.5)
    late, end = run.tracked.last(0.75), run.tracked.last(1 / 3)
    assert late.wrong <= 0.02 and late.wrong_headings <= 0.02
    assert finding in run.found or not finding
    if kind == LEARNT:
        assert np.median(end.error) <= 0.03 and np.median(end.heading_error_deg) <= 3
        assert (
            run.single.last(1 / 3).wrong <= 0.02 and np.median(run.single.last(1 / 3).error) < 0.06
        )
    assert settings or not run.found


def test_a_lag_that_begins_on_a_straight_leg_is_not_taken_for_a_harmless_slip():
    records, onset, lag = laps(22, seed=2), 90, 5  # frames
    late = [
        replace(now, frame=replace(now.frame, rss=records[max(row - lag, onset - 1)].frame.rss))
        for row, now in enumerate(records[onset:], onset)
    ]
    assert followed(SITE, records[:onset] + late).tracked.wrong <= 0.02


def smoothed_between(records, start, end, kept=0.85):
    """Through the running average that a receiver's firmware might have."""
    average, smoothed = records[0].frame.rss, []
    for record in records:
        share = kept * (start <= record.frame.stamp < end)
        average = share * average + (1 - share) * record.frame.rss
        smoothed.append(replace(record, frame=replace(record.frame, rss=average)))
    return smoothed


@pytest.mark.parametrize("start", [0, 8])
def test_a_receiver_that_smooths_its_readings_is_learnt_and_named(start):
    run = followed(SITE, smoothed_between(laps(24, seed=3, speed=0.8), start, math.inf))
    late = run.tracked.between(14)
    assert run.tracked.wrong <= 0.01 and run.found == {"low pass"}
    assert np.median(late.error) < 0.05 and late.inside > 0.9


def test_the_track_follows_when_the_receivers_filter_is_turned_off():
    run = followed(SITE, smoothed_between(laps(24, seed=3, speed=0.8), 0, 12))
    assert run.tracked.wrong <= 0.01 and np.median(run.tracked.between(15).error) < 0.03


def test_a_wrong_wheel_separation_is_learnt_at_the_first_corner():
    run = followed(SITE, laps(16, seed=2, turn_scale=1.6, fault_time=0))
    assert run.found == {"turn scale"} and run.tracked.between(12).heading_error_deg.max() < 5


def test_a_flight_with_no_odometry_beats_single_fixes():
    records = simulate(paper_room(10), 20, SimulationSettings(path="flight", seed=3))
    run = followed(paper_room(10), (replace(record, odometry=None) for record in records))
    assert run.tracked.rmse <= 0.65 * run.single.rmse and run.tracked.inside >= 0.9
    assert not run.tracked.ok.any()


def test_a_robot_that_stands_for_hours_keeps_its_pose_in_the_dark_too():
    tracker, records = Tracker(Estimator(SITE)), laps(22, fault_time=20, park_time=1e6)
    for record in records:
        tracker.update(record.frame, record.odometry)
    standing = list(
        simulate(SITE, 300, SimulationSettings(rate=1, waypoints=records[-1].truth[:3]))
    )
    for count, record in enumerate(standing):
        frame = replace(
            record.frame, stamp=30 + 100 * count, rss=record.frame.rss * (not 100 < count < 250)
        )
        pose = tracker.update(frame, records[-1].odometry)
    assert pose.status is Status.OK and tracker.knows_heading and pose.sigma < 0.05
    assert math.dist(pose.position[:2], records[-1].truth[:2]) < 0.03
    assert abs(math.remainder(pose.yaw - records[-1].truth.yaw, math.tau)) < 0.03


def test_until_the_robot_turns_the_covariance_allows_for_its_mount_and_lag():
    settings = {"waypoints": (0.5, 3, 0, 7.5, 3, 0), "mount_error": (-0.15, 0, 0), "light_lag": 0.4}
    errors = followed(SITE, laps(8, **settings)).tracked.between(1)
    assert np.median(errors.error) > 0.4 and errors.wrong == 0


def test_a_long_straight_leg_and_the_stop_after_it_teach_no_lag():
    site = ceiling(24, 18, fixed_height=0.2, relative_noise=0.02)
    settings = SimulationSettings(path="errands", speed=0.8, rate=10, seed=2)
    assert followed(site, simulate(site, 40, settings)).tracked.between(20).error.max() < 0.09


def test_a_step_of_all_lamps_casts_no_doubt_on_a_start_under_the_sites_own_light():
    site = ceiling(7, 5, fixed_height=0.2, relative_noise=0.02)
    settings = SimulationSettings(speed=0.5, rate=10, path="laps", dimmed_to=0.5, fault_time=3)
    after = followed(site, simulate(site, 8, settings)).tracked.between(4)
    assert after.error.max() < 0.06 and np.median(after.sigma) < 0.25


def test_a_frozen_receiver_gives_no_single_fix_even_with_no_odometry():
    frames = [record.frame for record in laps(8, fault_time=4, frozen_leds=tuple(range(13)))]
    fixes = list(Estimator(SITE).locate_many(frames))
    assert all(fix.position is not None for fix in fixes[:41])
    assert {(fix.status, fix.reason) for fix in fixes[44:]} == {(Status.NO_FIX, Reason.FROZEN)}


def test_a_coarse_converter_is_not_taken_for_a_frozen_one():
    records = laps(20, fault_time=12, park_time=8, noise=False, speed=0.3)
    coarse = [
        replace(r, frame=replace(r.frame, rss=(r.frame.rss / 2e-7).round() * 2e-7)) for r in records
    ]
    run = followed(SITE, coarse)
    assert run.single.fixed.all() and run.tracked.last(0.25).ok.all()
    assert all(
        fix.position is not None for fix in Estimator(SITE).locate_many(r.frame for r in coarse)
    )


@pytest.mark.parametrize("name", ["y reversed", "sideways reversed"])
def test_a_reversed_y_gives_an_omnidirectional_base_no_wrong_heading(name):
    run = drive(f"omnidirectional, {name}", seed=0, share=0.3)
    assert run.tracked.wrong_headings <= 0.02 and run.tracked.wrong <= 0.02


def test_a_base_that_drives_sideways_is_not_taken_for_reversed():
    buffer, random, pose = OdometryBuffer(2.0), np.random.default_rng(0), np.zeros(3)
    for leg in range(30):
        velocity = random.uniform(-0.05, 0.05, 3) * [1, 1, leg % 2]
        for step in range(30):
            pose += velocity
            buffer.add(3 * leg + step / 10, Odometry(*pose))
            assert buffer.is_live


def test_a_robot_that_stops_just_after_a_new_tracker_starts_is_not_taken_to_drive_on():
    buffer = OdometryBuffer(2.0)
    buffer.add(0.0, Odometry(5.0, 0.0, 0.0))
    for stamp in 0.2, 0.3, 0.4, 0.5, 0.6:
        buffer.add(stamp, Odometry(5.14, 0.0, 0.0))
    assert buffer.between(0.0, 0.6).shift == pytest.approx(0.14)


def test_reversed_forward_motion_is_not_learnt_as_a_photodiode_on_the_other_side():
    site = replace(SITE, receiver=replace(SITE.receiver, mount_position=(0.25, 0, 0.2)))
    records = simulate(site, 30, SimulationSettings(path="laps", speed=0.8, rate=5))
    run = followed(
        site,
        (
            replace(r, odometry=Odometry(-r.odometry.x, -r.odometry.y, r.odometry.yaw))
            for r in records
        ),
    )
    assert run.found == {"sign"} and run.tracked.last(0.5).wrong_headings == 0


def test_a_source_fails_on_decisive_evidence_and_is_cleared_by_as_much():
    sources, verdicts = Cusum(2), []
    for evidence in (-100, 0.6, 0.6, 100, -1, -1):
        sources.add(0, evidence * DECISION_THRESHOLD)
        verdicts.append(sources.failed.tolist())
    assert verdicts == [[failed, False] for failed in (False, False, True, True, True, False)]


def summary_of_laps(cli, *faults):
    cli("simulate", "downlights", "-o", "log.csv", "--path", "laps", "--rate", 5, *faults)
    return cli("locate", "downlights", "log.csv", "--track", "-o", "fixes.csv").err


def test_the_summary_of_locate_names_the_cause_and_the_mend(cli):
    printed = summary_of_laps(cli, "--turn-scale", 1.5, "--gain", 0.7)
    assert re.search(r"turns 1\.[45]\d* times too far: check the wheel separation", printed)
    assert re.search(r"all lamps give (69|70|71)%", printed) and "heading_unknown" in printed
    table = np.genfromtxt("fixes.csv", delimiter=",", names=True)
    assert table["cov_yaw"][0] > 3 and 0 < table["cov_yaw"][-1] < 0.003


def test_odometry_that_falls_short_is_not_said_to_go_too_far(cli):
    printed = summary_of_laps(cli, "--turn-scale", 0.5)
    assert re.search(r"turns only (4[89]|5[012])% as far as the robot", printed)


@pytest.mark.parametrize(("gain", "seed"), [(0.7, 0), (0.6, 1)])
def test_a_start_under_dimmed_lamps_does_not_settle_at_a_wrong_place(cli, gain, seed):
    summary_of_laps(cli, "--turn-scale", 1.5, "--gain", gain, "--seed", seed)
    fixes, log = (np.genfromtxt(f, delimiter=",", names=True) for f in ("fixes.csv", "log.csv"))
    assert np.mean(np.hypot(fixes["x"] - log["x"], fixes["y"] - log["y"]) < 0.3) > 0.98
