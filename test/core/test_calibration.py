import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import halls, measured
from benchmarks.rooms import ceiling
from vlc_localization import (
    Fix,
    InputError,
    Record,
    SimulationSettings,
    Status,
    load_site,
    read_log,
)
from vlc_localization.calibration.calibrate import calibrate
from vlc_localization.calibration.findings import warnings_of
from vlc_localization.calibration.scoring import Distribution, Score
from vlc_localization.calibration.survey import gather_survey
from vlc_localization.model.frame import Truth
from vlc_localization.model.rotations import unit
from vlc_localization.simulation.world import World, simulate

ROUGH = ceiling(3, 2, order=1, fixed_height=0.2)


def real_room(scale=1e7, **receiver):
    random = np.random.default_rng(0)
    site = ceiling(
        3, 2, fixed_height=0.2, noise_variance=1e-14 * scale**2, relative_noise=0.01, **receiver
    )
    leds = replace(
        site.leds,
        power=site.leds.power * scale * random.uniform(0.7, 1.3, 6),
        order=random.uniform(2, 3, 6),
        direction=unit(site.leds.direction + random.normal(0, 0.04, (6, 3))),
        position=site.leds.position + random.normal(0, 0.04, (6, 3)),
        offset=np.full(6, 3e-7 * scale),
    )
    return replace(site, leds=leds)


def survey(site, count, seed, with_yaw=False, repeats=1):
    world, random = World(site, SimulationSettings(seed=seed)), np.random.default_rng(seed)
    truths = [Truth(*random.uniform([0, 0, 0.2, -3], [6, 4, 0.2, 3])) for _ in range(count)]
    return [
        Record(
            world.frame(0.0, truth, (0, 0)),
            None,
            truth if with_yaw else truth._replace(yaw=math.nan),
        )
        for truth in truths
        for _ in range(repeats)
    ]


@pytest.mark.parametrize("scale", [1e-9, 1e12])
def test_a_survey_in_any_unit_gives_a_site_near_the_true_one(scale):
    real = real_room(scale)
    result, check = calibrate(ROUGH, survey(real, 150, seed=1)), survey(real, 500, seed=2)
    ours, best = measured.single_frames(result.site, check), measured.single_frames(real, check)
    assert ours["median"] < 1.15 * best["median"] and 0.9 <= ours["inside"] <= 0.99
    assert 100 * np.median(result.errors) == pytest.approx(ours["median"], rel=0.25)
    assert warnings_of(result) == []


@pytest.mark.parametrize("repeats", [1, 10])
def test_twenty_places_do_not_overfit(repeats):
    real = real_room()
    site, check = (
        calibrate(ROUGH, survey(real, 20, 3, repeats=repeats)).site,
        survey(real, 400, seed=4),
    )
    ours = measured.single_frames(site, check)
    assert (
        ours["median"] < 1.7 * measured.single_frames(real, check)["median"]
        and ours["inside"] > 0.88
    )


@pytest.mark.parametrize("seed", [14, 15])
def test_six_places_give_a_wide_covariance_and_a_warning(seed):
    real = real_room()
    result = calibrate(ROUGH, survey(real, 6, seed))
    assert measured.single_frames(result.site, survey(real, 200, seed=4))["inside"] > 0.9
    assert "6 places are too few" in warnings_of(result)[0]


def test_a_mistyped_place_is_named_and_leaves_the_covariance_true():
    records = survey(real_room(), 24, seed=11)
    records[5] = replace(records[5], truth=records[5].truth._replace(x=0.04, y=0.5))
    result = calibrate(ROUGH, records)
    assert result.blunders.tolist() == [5] and result.site.receiver.covariance_scale < 3
    assert "x = 0.04, y = 0.5" in warnings_of(result)[0]


def test_decibels_and_a_missing_yaw_are_pointed_out():
    records = survey(real_room(), 14, seed=12)
    off_centre = replace(ROUGH, receiver=replace(ROUGH.receiver, mount_position=(0.2, 0, 0)))
    assert "no yaw" in "".join(warnings_of(calibrate(off_centre, records)))
    for record in records:
        record.frame.rss[:] = 10 * np.log10(np.maximum(record.frame.rss, 1))
    assert "not in dB" in "".join(warnings_of(calibrate(ROUGH, records)))


def test_the_mount_is_fitted_where_the_survey_has_heading():
    records = survey(real_room(mount_position=(0.15, -0.08, 0)), 80, seed=5, with_yaw=True)
    np.testing.assert_allclose(
        calibrate(ROUGH, records).site.receiver.mount_position, [0.15, -0.08, 0], atol=0.01
    )


def test_shadowed_readings_do_not_spoil_the_fit():
    real = real_room()
    records = survey(real, 120, seed=6)
    for record in records[::6]:
        record.frame.rss[record.frame.rss.argmax()] *= 0.2
    check = survey(real, 300, seed=7)
    ours = measured.single_frames(calibrate(ROUGH, records).site, check)
    assert ours["median"] < 1.25 * measured.single_frames(real, check)["median"]


def test_swapped_moved_unseen_and_unknown_leds_are_pointed_out():
    real = real_room()
    real.leds.position[[0, 4]] = real.leds.position[[4, 0]]
    real.leds.position[2, 0] -= 0.6
    records = survey(real, 100, seed=8)
    records = [replace(r, frame=replace(r.frame, led_ids=[0, 1, 2, 3, 4, 77])) for r in records]
    found = "\n".join(warnings_of(calibrate(ROUGH, records)))
    for part in (
        "LED 0 (lamp_0_0) looks swapped with LED 4",
        "(lamp_0_2) is far from",
        "(lamp_1_2) was hardly seen",
        "LED 77",
    ):
        assert part in found
    assert "LED 1 " not in found and "LED 3 " not in found


def test_a_lamp_half_a_metre_off_is_found_and_the_others_stay():
    real = halls.as_built(plan := halls.plan(3, 2, relative_noise=0.03), 0.2, tilt_deg=2)
    real.leds.position[4, :2] += [0.3, -0.4]
    result = calibrate(plan, halls.scattered(real, 80, seed=1))
    (warning,) = warnings_of(result)
    assert "LED 4 (lamp_4) is far from its mapped place" in warning
    assert halls.lamp_errors(result.site, real, align=False).max() < 0.1


def test_a_refresh_with_no_truth_finds_a_lamp_that_was_moved():
    real = halls.as_built(plan := halls.plan(3, 2), 0.2)
    old = calibrate(plan, halls.scattered(real, 60, seed=1)).site
    real.leds.position[4, :2] += [0.3, -0.4]
    result = calibrate(old, halls.without_truth(halls.driven(real, halls.lanes(real))[::3]))
    assert halls.lamp_errors(result.site, real, align=False).max() < 0.05


def test_a_lamp_whose_light_is_erratic_fits_poorly():
    records, random = survey(real_room(), 60, seed=16), np.random.default_rng(0)
    for record in records:
        record.frame.rss[2] *= random.uniform(0.4, 1.6)
    assert any("LED 2 " in x and "poorly" in x for x in warnings_of(calibrate(ROUGH, records)))


def test_a_lopsided_beam_is_learnt_and_moves_no_lamp():
    plan = halls.plan(3, 2)
    real = replace(plan, leds=halls.with_beam(halls.as_built(plan, 0.1).leds, halls.long_beam()))
    result, check = calibrate(plan, halls.scattered(real, 100, 1)), halls.scattered(real, 200, 2)
    ours, best = (measured.single_frames(site, check) for site in (result.site, real))
    assert ours["median"] < 1.2 * best["median"] and ours["inside"] > 0.88
    assert len(result.site.leds.beams.catalogue.beams) == 1 and warnings_of(result) == []
    assert halls.lamp_errors(result.site, real, align=False).max() < 0.01


@pytest.mark.parametrize("lag", [-0.2, 2.0])
def test_a_clock_offset_is_fitted_and_is_not_taken_for_a_mount(lag):
    settings = SimulationSettings(rate=4, light_lag=lag, power_error=0.1)
    result = calibrate(plan := halls.plan(3, 2), simulate(plan, 60, settings))
    assert result.fit.state["lag"][0] == pytest.approx(lag, abs=0.02)
    assert result.site.receiver.mount_position == (0, 0, 0)
    assert f"{abs(lag):.2f} s {'later' if lag > 0 else 'earlier'}" in "".join(warnings_of(result))


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda x, y: (y, x), "x and y look swapped:"),
        (lambda x, y: (x, -y), "y looks mirrored"),
        (lambda x, y: (6 - x, y), "x looks mirrored"),
    ],
)
def test_swapped_and_mirrored_axes_are_named(slip, message):
    records = survey(real_room(), 40, seed=13)
    with pytest.raises(InputError, match=message):
        calibrate(ROUGH, [replace(r, truth=Truth(*slip(*r.truth[:2]), 0.2, 0)) for r in records])


def test_a_floor_of_exact_zeros_is_noticed():
    real = halls.as_built(plan := halls.plan(3, 2), 0.2)
    records = halls.scattered(real, 60, seed=1)
    for record in records:
        record.frame.rss[:] = np.maximum(record.frame.rss - 2e-6, 0)
    result = calibrate(plan, records)
    assert result.site.receiver.rss_floor == 0 and "exactly 0" in "".join(warnings_of(result))
    assert np.median(result.errors) < 0.02


def test_a_drive_is_cut_into_regions_and_a_place_is_never_split():
    records = survey(real_room(), 30, seed=9, repeats=3)
    assert (np.ptp(gather_survey(ROUGH, records).folds().reshape(30, 3), axis=1) == 0).all()
    drive = [replace(records[0], truth=Truth(step / 100, step / 100, 0, 0)) for step in range(400)]
    there, back = gather_survey(ROUGH, drive + drive[::-1]).folds().reshape(2, -1)
    assert (there == back[::-1]).all() and 4 <= np.count_nonzero(np.diff(there)) <= 10


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: replace(r, truth=None), "no true positions, and too few frames"),
        (lambda r: replace(r, truth=Truth(1, 1, 0, 0)), "1 places"),
        (lambda r: replace(r, truth=Truth(*(1000 * np.array(r.truth)))), "millimetres"),
        (
            lambda r: replace(r, frame=replace(r.frame, led_ids=range(50, 56))),
            "none of its LED ids",
        ),
        (lambda r: replace(r, frame=replace(r.frame, rss=np.zeros(6))), "no light"),
    ],
)
def test_an_unusable_survey_says_why(change, message):
    with pytest.raises(InputError, match=message):
        calibrate(ROUGH, map(change, survey(real_room(), 10, seed=10)))


@given(st.lists(st.floats(1e-4, 1e3), min_size=1, max_size=30))
def test_streamed_percentiles_are_numpys(values):
    distribution = Distribution()
    for value in values:
        distribution.add(value)
    percents = np.array([0, 50, 95, 100])
    np.testing.assert_allclose(
        distribution.percentiles(percents), np.percentile(values, percents), rtol=1e-4
    )


def test_a_score_counts_misses_and_coverage():
    score, truth = Score(), Truth(0, 0, math.nan, 3.1)
    for x in (0.1, 0.2, 0.3):
        score.add(
            Fix(0, Status.OK, position=np.array([x, 0, 9]), covariance=0.01 * np.eye(3), yaw=-3.1),
            truth,
        )
    score.add(Fix(0, Status.NO_FIX), truth)
    summary = score.summary()
    assert (summary["availability"], summary["ellipse_95_coverage"]) == (0.75, 2 / 3)
    assert summary["error_m"]["median"] == pytest.approx(0.2, rel=1e-3)
    assert summary["error_m_with_misses"]["median"] == pytest.approx(0.25, rel=1e-3)
    assert summary["error_m_with_misses"]["p95"] is None
    assert summary["heading_error_deg"]["max"] == pytest.approx(
        math.degrees(math.tau - 6.2), rel=1e-3
    )


@pytest.mark.parametrize(
    ("name", "median", "high"), [("survey_50", 8.5, 21), ("survey_500", 7.6, 19)]
)
def test_the_measured_floor(data, name, median, high):
    result = measured.single_frames(
        measured.calibrated("floor", name).site, measured.log("floor", "check")
    )
    assert result["median"] <= median and result["p95"] <= high and 0.9 <= result["inside"] <= 0.99


@pytest.mark.parametrize(("room", "p90"), [("cart", 20), ("handheld", 18.5)])
def test_a_small_measured_survey_moves_no_lamp_and_says_that_it_is_small(data, room, p90):
    result = measured.calibrated(room)
    check = measured.single_frames(result.site, measured.log(room, "check"))
    assert check["p90"] <= p90 and check["inside"] >= 0.8
    assert np.linalg.norm(result.site.receiver.mount_position) < 0.15
    assert np.abs(result.site.leds.position - result.start.leds.position).max() < 0.2
    assert "too small to tell" in warnings_of(result)[0]


def test_a_measured_lamp_that_is_mapped_half_a_metre_off_is_found(data):
    site = load_site(data / "floor/site.yaml")
    site.leds.position[6, :2] += [0.3, 0.4]
    (warning,) = warnings_of(calibrate(site, measured.log("floor", "survey_50")))
    assert f"LED {site.leds.ids[6]} " in warning and "is far from its mapped place" in warning


@pytest.mark.slow
def test_the_measured_robot(data):
    site = measured.calibrated("robot").site
    for name in ("drive_a.csv", "drive_b.csv"):
        records = list(read_log(data / "robot" / name))
        single, track = measured.single_frames(site, records), measured.tracked(site, records)
        assert single["median"] <= 2.5 and single["p95"] <= 4.5
        assert track["median"] <= 1.0 and track["p95"] <= 2.5 and track["heading"] <= 2.5


def test_a_small_survey_does_not_narrow_the_covariance_of_a_sound_site(cli):
    lamps = "".join(f"{n},{1 + n % 2 * 2},{1 + n // 2 * 2},2.7\n" for n in range(4))
    Path("lamps.csv").write_text(f"id,x,y,z\n{lamps}")
    cli("site", "lamps.csv", "--height", 0.2, "-o", "site.yaml")
    cli("simulate", "site.yaml", "-o", "log.csv", "--path", "survey", "--duration", 60, "--rate", 1)
    cli("calibrate", "site.yaml", "log.csv", "-o", "fitted.yaml")
    assert load_site("fitted.yaml").receiver.covariance_scale >= 1
