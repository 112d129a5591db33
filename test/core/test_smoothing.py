from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks import measured
from vlc_localization import Estimator, SimulationSettings, Tracker, load_site
from vlc_localization.calibration import smoothing
from vlc_localization.formats.tables.fixes import read_fixes
from vlc_localization.simulation.world import simulate

SITE = load_site("downlights")


def drive(**faults):
    return list(simulate(SITE, 40, SimulationSettings(rate=5, **faults)))


def tracked_and_smoothed(records):
    return (measured.tracked(SITE, records, 0, smooth=smooth) for smooth in (False, True))


@pytest.mark.parametrize("odometry", [True, False])
def test_it_beats_the_tracker_and_its_covariance_holds(odometry):
    records = [each if odometry else replace(each, odometry=None) for each in drive(gain=0.8)]
    track, smooth = tracked_and_smoothed(records)
    assert smooth["median"] < 0.85 * track["median"] and smooth["p95"] < track["p95"]
    assert smooth["inside"] > 0.9


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault",
    [{"dimmed_to": 0.5, "dimming": "half"}, {"frozen_leds": tuple(SITE.leds.ids.tolist())}],
    ids=["dimmed", "frozen"],
)
def test_a_fault_that_the_tracker_follows_does_not_lead_it_astray(fault):
    track, smooth = tracked_and_smoothed(drive(fault_time=25, **fault))
    assert smooth["wrong"] <= track["wrong"] and smooth["median"] < track["median"]


def test_a_pose_is_no_surer_than_the_trackers_which_may_hold_a_mirror_image():
    records, tracker = drive()[:60], Tracker(Estimator(SITE))
    tracked = [tracker.update(record.frame, record.odometry) for record in records]
    tracked[30:] = [
        replace(x, covariance=x.covariance + np.diag([0, 0.3, 0])) for x in tracked[30:]
    ]
    fixes = list(smoothing.smoothed(SITE, zip(records, tracked, strict=True)))
    assert all(fix.covariance[1, 1] > 0.29 for fix in fixes[30:])
    assert fixes[29].covariance[1, 1] < 0.1


def test_a_long_log_is_taken_in_windows_that_leave_no_seam(monkeypatch):
    monkeypatch.setattr(smoothing, "_WINDOW", 70)
    monkeypatch.setattr(smoothing, "_OVERLAP", 20)
    track, smooth = tracked_and_smoothed(drive())
    assert smooth["p95"] < track["p95"] and smooth["fixed"] == 1 and smooth["wrong"] == 0


def test_the_command_gives_the_first_frame_its_heading_and_dark_logs_no_fix(cli):
    cli("simulate", "downlights", "-o", "log.csv", "--duration", 20, "--rate", 5)
    cli("locate", "downlights", "log.csv", "-o", "fixes.csv", "--smooth")
    fixes = list(read_fixes(Path("fixes.csv")))
    assert len(fixes) == 100 and fixes[0].yaw == pytest.approx(drive()[0].truth.yaw, abs=0.05)
    np.testing.assert_allclose(fixes[0].position, drive()[0].truth[:3], atol=0.04)
    cli("simulate", "downlights", "-o", "log.csv", "--duration", 2, "--gain", 0)
    summary = cli("locate", "downlights", "log.csv", "-o", "fixes.csv", "--smooth").err
    assert "fixes 0/40" in summary


def test_a_far_mount_that_the_tracker_learns_late_holds_from_the_first_frame():
    track, smooth = tracked_and_smoothed(drive(path="laps", seed=4, mount_error=(-0.5, 0.6, 0.0)))
    assert smooth["wrong"] == 0 and smooth["p95"] < 5 and smooth["median"] < track["median"]
