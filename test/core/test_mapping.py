import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from bags import write_bag

from benchmarks import halls, measured
from vlc_localization import Estimator, InputError, load_site
from vlc_localization.calibration.calibrate import calibrate
from vlc_localization.calibration.findings import unchecked
from vlc_localization.calibration.mapping.findings import advice, map_warnings, sigmas
from vlc_localization.calibration.mapping.lamps import bare_site
from vlc_localization.calibration.mapping.mapper import map_lamps
from vlc_localization.calibration.path_fit import along_its_path
from vlc_localization.calibration.problem.motion import WHEELS
from vlc_localization.formats.tables.table import write_table

PLAN = halls.plan(3, 2, relative_noise=0.01)
REAL = halls.as_built(PLAN, 0.2, astray=0.3)
HEIGHTS = ("--ceiling", halls.CEILING, "--height", 0)


def drive(corners=None, site=REAL, **faults):
    """With a frame every 0.3 m, for speed."""
    return halls.driven(site, halls.lanes(site) if corners is None else corners, **faults)[::3]


def blind(*arguments, **faults):
    return halls.without_truth(drive(*arguments, **faults))


def saved(name, records):
    heading = ["t", "odom_x", "odom_y", "odom_yaw", *(f"rss_{n}" for n in records[0].frame.led_ids)]
    write_table(Path(name), heading, [(r.frame.stamp, *r.odometry, *r.frame.rss) for r in records])
    return name


@pytest.fixture(scope="module")
def found():
    return halls.mapped(blind(odometry_drift=0.03))


@pytest.fixture
def without_led_plots(monkeypatch):
    """They take as long as the fit, and the tests among walls draw them."""
    monkeypatch.setattr("vlc_localization.cli.map.plot_led_fits", lambda *_: None)


def test_a_loop_that_odometry_leaves_metres_open_is_closed(found):
    path = found.result.survey.poses[:, :2]
    assert np.linalg.norm(found.odometry - path, axis=1).max() > 2
    assert found.result.fit.state[WHEELS][2] == pytest.approx(-0.03, abs=0.003)
    errors = halls.lamp_errors(found.result.site, REAL)
    assert errors.max() < 0.04 and (errors < 3 * sigmas(found)).all()
    ratio = found.result.site.leds.power / REAL.leds.power
    assert np.ptp(ratio) < 0.03 and list(map_warnings(found, halls.CEILING)) == []


def test_the_frame_is_the_drives_start_and_the_bounds_hold_the_lit_floor(found):
    site = found.result.site
    np.testing.assert_allclose(found.result.survey.poses[0], 0, atol=1e-9)
    lamps = site.leds.position[:, :2]
    assert (lamps - 1 > site.bounds[0, :2]).all() and (lamps + 1 < site.bounds[1, :2]).all()


def test_a_mapped_sites_covariance_holds(found):
    records = halls.scattered(REAL, 300, seed=5)
    fixes = Estimator(found.result.site).locate_many(each.frame for each in records)
    result = measured.scored(fixes, records, align=True)
    assert result["median"] < 3 and result["inside"] >= 0.9


def test_the_trial_is_of_sites_that_did_not_see_its_frames(found):
    """Readings are spoilt in one fold. Only the sites that saw them may follow."""
    fit, survey = found.result.fit, found.result.survey
    spoilt = survey.folds()[survey.seen.frame] == 0
    seen = replace(survey.seen, rss=survey.seen.rss * (1 + 0.02 * spoilt))
    fit = replace(fit, light=replace(fit.light, seen=seen))
    after = along_its_path(fit, found.result.drive, lambda _: None).folds.sites
    unseen, *others = (
        abs(np.mean(now.leds.intensity / was.leds.intensity) - 1)
        for now, was in zip(after, found.result.folds.sites, strict=True)
    )
    assert unseen < 1e-9 and min(others) > 5e-4


def test_a_new_lamp_whose_code_is_in_use_is_named(found):
    real = halls.as_built(halls.plan(5, 2, relative_noise=0.01), 0.2)
    records = blind(halls.lanes(real, (0,)), real)
    ids = np.array([0, 1, 2, 10, 11, 3, 4, 5, 12])  # and the last lamp has the first one's code
    for n, record in enumerate(records):
        rss = record.frame.rss[:9] + record.frame.rss[9] * (ids == 0)
        frame = replace(record.frame, led_ids=np.sort(ids), rss=rss[ids.argsort()])
        records[n] = replace(record, frame=frame)
    with pytest.raises(InputError, match=r"LED 0 is the brightest .* has its code"):
        map_lamps(found.result.site, halls.CEILING, records, extend=True)


def test_the_poses_of_a_bag_give_the_frame(cli, without_led_plots):
    cli("map", write_bag(Path("bag"), "MCAP", drive()), *HEIGHTS, "-o", "site.yaml")
    assert halls.lamp_errors(load_site("site.yaml"), REAL, align=False).max() < 0.03


def test_long_beams_do_not_stretch_the_map():
    real = halls.as_built(halls.plan(3, 2), 0.2, astray=0.3)
    real = replace(real, leds=halls.with_beam(real.leds, halls.long_beam()))
    found = halls.mapped(blind(site=real, odometry_scale_error=0.0))
    assert halls.lamp_errors(found.result.site, real).max() < 0.04
    assert "size rests on the odometry" in "".join(map_warnings(found, halls.CEILING))


def test_lamps_seen_from_one_side_and_a_dead_one_are_named():
    inside = np.array([[2, 2], [5.5, 2], [5.5, 3], [2, 3], [2, 2], [3.7, 0.5], [3.7, 4.5], [2, 2]])
    found = halls.mapped(blind(inside, dead_leds=(2,)))
    assert found.dark_ids == [2] and "LED 2: gave too little" in "".join(map_warnings(found, 2.8))
    assert "one side only: LED 0, 3, 5. Drive next to (" in "".join(advice(found))


@pytest.mark.parametrize(("ceiling", "message"), [(3.5, "lamps at z = 2.8"), (2.98, "in size")])
def test_a_wrong_ceiling_is_pointed_out(ceiling, message):
    found = map_lamps(bare_site(ceiling, 0.0), ceiling, blind())
    assert message in "".join(map_warnings(found, ceiling))


@pytest.mark.parametrize(
    ("records", "message"),
    [
        (lambda: blind(np.array([[0.3, 2.0], [7.2, 2.0]])), "one straight line"),
        (lambda: blind(np.array([[2.0, 2.0], [2.3, 2.0]])) * 50, "too little motion"),
        (lambda: blind(odometry_signs=(1, 1, -1)), "reversed"),
        (lambda: blind(odometry_signs=(-1, -1, 1)), "reversed"),
        (lambda: drive(turn_scale=-1), "reversed"),
        (lambda: [replace(each, odometry=None) for each in blind()], "no odometry"),
        (lambda: blind(gain=0), "the light of 0 lamps"),
        (lambda: [], "no odometry"),
    ],
)
def test_a_drive_that_cannot_fix_a_map_says_why(records, message):
    with pytest.raises(InputError, match=message):
        halls.mapped(records())


@pytest.mark.slow
def test_two_given_lamps_fix_the_frame_and_a_second_drive_extends_the_site(cli, without_led_plots):
    real = halls.as_built(halls.plan(4, 2, relative_noise=0.01), 0.2, astray=0.3)
    first = blind(halls.lanes(halls.plan(2, 2)), real)
    near = np.isin(real.leds.ids, [0, 1, 4, 5])
    first = [
        replace(r, frame=replace(r.frame, led_ids=r.frame.led_ids[near], rss=r.frame.rss[near]))
        for r in first
    ]
    lamps = [word for n in (0, 5) for word in ("--lamp", n, *real.leds.position[n, :2])]
    report = cli("map", saved("first.csv", first), *HEIGHTS, *lamps, "-o", "part.yaml").out
    assert "4 new lamps" in report and Path("part_report/map.png").exists()
    part = load_site("part.yaml")
    assert halls.lamp_errors(part, real, align=False).max() < 0.04
    Path("part.yaml").write_text("# the east wing\n" + Path("part.yaml").read_text())
    second = saved("second.csv", blind(site=real, seed=1, gain=0.8))
    assert "4 new lamps" in cli("map", second, "--extend", "part.yaml", "-o", "whole.yaml").out
    whole = load_site("whole.yaml")
    assert halls.lamp_errors(whole, real, align=False).max() < 0.08
    assert whole.bounds[1, 0] > 10 and "# the east wing" in Path("whole.yaml").read_text()
    np.testing.assert_allclose(whole.leds.power[near] / part.leds.power, 0.8, rtol=0.04)


def test_a_second_drive_with_no_new_lamp_keeps_the_site_and_claims_no_sigmas(
    cli, without_led_plots
):
    cli(
        "simulate", "downlights", "-o", "first.csv", "--path", "laps", "--duration", 60, "--rate", 2
    )
    cli(
        "simulate",
        "downlights",
        "-o",
        "next.csv",
        "--path",
        "survey",
        "--duration",
        80,
        "--rate",
        1,
    )
    cli("map", "first.csv", "--ceiling", 2.7, "--height", 0.2, "-o", "site.yaml")
    report = cli("map", "next.csv", "--extend", "site.yaml", "-o", "again.yaml").out
    assert "0 new lamps" in report and re.search(r" - .* kept", report)
    assert halls.lamp_errors(load_site("again.yaml"), load_site("site.yaml"), False).max() < 0.1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--height 0", "give --ceiling and --height"),
        ("--ceiling 2800 --height 0", "in metres"),
        ("--ceiling 2.8 --height 0 --lamp 1 0 0", "two or more"),
        ("--ceiling 2.8 --height 0 --lamp 1 0 0 --lamp 1 2 2", "ID once"),
        ("--ceiling 2.8 --height 0", "drive.csv: it places most lamps only to"),
    ],
)
def test_a_refused_map_leaves_nothing_behind(cli, flags, message):
    log = saved("drive.csv", blind(np.array([[0.3, 2.0], [7.2, 2.0]])))
    assert message in cli("map", log, *flags.split(), "-o", "site.yaml", status=2).err
    assert [path.name for path in Path().iterdir()] == [log]


def test_ctrl_c_amid_the_report_leaves_nothing_behind(cli, found, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("vlc_localization.cli.map.map_lamps", lambda *_, **__: found)
    monkeypatch.setattr("vlc_localization.cli.map.plot_led_fits", interrupt)
    cli("map", saved("drive.csv", blind()), *HEIGHTS, "-o", "site.yaml", status=130)
    assert [path.name for path in Path().iterdir()] == ["drive.csv"]


@pytest.mark.parametrize("odometry", [False, True])
def test_known_lamps_are_calibrated_with_no_truth(odometry):
    real = halls.as_built(PLAN, 0.3)
    real = replace(
        real, leds=replace(real.leds, order=np.full(6, 3.0), power=1e6 * real.leds.power)
    )
    records = blind(site=real) if odometry else halls.without_truth(halls.scattered(real, 150, 1))
    result, check = calibrate(PLAN, records), halls.scattered(real, 300, 2)
    ours, best = (measured.single_frames(site, check) for site in (result.site, real))
    assert ours["median"] < 1.3 * best["median"] and ours["inside"] > 0.9
    assert ("the mount" in "".join(unchecked(result))) != odometry


def test_a_measured_robot_maps_its_lamps(data):
    result = measured.mapped_and_tracked(measured.log("robot", "drive_b"))
    assert result["median"] <= 1.5 and result["p95"] <= 3.5
