"""Calibration among walls. The light is the product's own radiosity; a benchmark has Radiance's."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from walled import PLAN, REAL, TYPED, drive, saved

from benchmarks import halls
from vlc_localization import InputError, load_site
from vlc_localization.calibration.building.gaps import gaps_of
from vlc_localization.calibration.building.learning import _Cells, _kriged
from vlc_localization.calibration.calibrate import calibrate
from vlc_localization.calibration.findings import warnings_of
from vlc_localization.calibration.problem.field import (
    Field,
    Spots,
    distances,
    earlier_neighbours,
    likeness,
)
from vlc_localization.formats.sites.occupancy_map import write_floor_plan
from vlc_localization.model.building.floor_plan import OCCUPIED
from vlc_localization.model.channel import Light


def misses(site, places):
    """How far the site's light is from the real one: as a share of it, and in its sigmas."""
    ours, real = (Light(each.leds, each.receiver, places) for each in (site, REAL))
    gap, noise = ours.rss - real.rss, np.hypot(1e-7, 0.01 * real.rss)
    return np.abs(gap).sum() / real.rss.sum(), np.abs(gap) / np.hypot(ours.model_sigma, noise)


ELSEWHERE = np.random.default_rng(0).uniform([0.4, 0.4, 0], [7.1, 4.6, 0], (600, 3))
ELSEWHERE = ELSEWHERE[np.abs(ELSEWHERE[:, 0] - 5) > 0.4]


@pytest.fixture(scope="module")
def surveyed():
    typed = replace(TYPED, leds=replace(TYPED.leds, position=TYPED.leds.position.copy()))
    typed.leds.position[0, :2] += [0.3, 0.4]
    return calibrate(typed, drive())


def test_with_no_plan_the_light_is_learnt_and_a_moved_lamp_is_still_found(surveyed):
    result = surveyed
    share, sigmas = misses(result.site, ELSEWHERE)
    assert share < 0.03 and np.mean(sigmas > 3) < 0.02
    (warning,) = warnings_of(result)
    assert "LED 0 (lamp_0) is far from its mapped place" in warning
    gaps = gaps_of(result)
    assert len(gaps.next_places) and np.nanmax(gaps.sigma) > 3 * np.nanmin(gaps.sigma)


def test_learnt_light_steps_between_a_lit_lane_and_a_hidden_one():
    places = np.array([(x, y) for y in (0, 1) for x in np.arange(-1, 1, 0.08)])
    parts, error = np.tile([1.0, 0, 0.5, 0, 0], (len(places), 1)), -3.0 * places[:, 1]
    cells = _Cells(places, parts, error, 4 + error, np.full(len(places), 1e-4))
    still_lit = np.array([[0, 0.15], [0, 0.3]])
    mean, sigma = _kriged(Field.usual(1.0), cells, still_lit, parts[:2], np.full(2, 4.0))
    assert (np.abs(mean) < np.minimum(sigma, 0.3)).all()


def west(records):
    return [each for each in records if each.truth.x < 4.5]


def test_a_refresh_from_a_poorer_drive_changes_only_the_powers(surveyed):
    """The old site is from the same drive, but had its truth and all of its frames."""
    old, records = surveyed.site, halls.without_truth(west(drive())[:130])
    dimmed = [replace(x, frame=replace(x.frame, rss=0.8 * x.frame.rss)) for x in records]
    result = calibrate(old, dimmed)
    assert result.kept and result.site.leds.building is old.leds.building
    np.testing.assert_allclose(result.site.leds.power / old.leds.power, 0.8, rtol=0.02)


@pytest.mark.slow
def test_a_refresh_learns_light_that_has_changed_and_keeps_that_of_the_other_room(surveyed):
    def shaded(record):
        rss = record.frame.rss.copy()
        rss[[0, 4]] *= 1 - 0.4 * np.exp(-((record.truth.x - 2.5) ** 2) - (record.truth.y - 3) ** 2)
        return replace(record, frame=replace(record.frame, rss=rss))

    result = calibrate(surveyed.site, map(shaded, west(drive())))
    beyond = ELSEWHERE[ELSEWHERE[:, 0] > 5.5]
    assert not result.kept and np.median(result.errors) < 0.08
    assert misses(result.site, beyond)[0] < 1.3 * misses(surveyed.site, beyond)[0]


def behind_a_rack(record):
    rss = record.frame.rss.copy()
    rss[[3, 4]] *= 0.3 if record.truth.y < 2 and record.truth.x > 2 else 1
    return replace(record, frame=replace(record.frame, rss=rss))


@pytest.mark.slow
def test_a_refresh_with_truth_is_refused_if_a_rough_map_of_a_new_shadow_tracks_worse(surveyed):
    records = [replace(behind_a_rack(each), odometry=None) for each in drive()[:220]]
    result = calibrate(surveyed.site, records)
    assert result.kept and result.site.leds.building is surveyed.site.leds.building
    assert set(result.survey.seen.led[result.changes > 0]) == {3, 4}


def test_a_refresh_with_no_truth_names_a_new_shadow_and_leaves_the_site_as_it_was(surveyed):
    old = surveyed.site
    result = calibrate(old, halls.without_truth(map(behind_a_rack, drive()[:220])))
    assert result.site.leds.building is old.leds.building and result.site.receiver == old.receiver
    np.testing.assert_allclose(result.site.leds.power, old.leds.power, rtol=1e-9)
    seen = result.survey.seen
    assert set(seen.led[result.changes > 0]) == {3, 4}
    assert result.survey.poses[seen.frame[result.changes > 0], 1].max() < 2.1
    assert any("has changed" in warning for warning in warnings_of(result))


def test_lamps_whose_readings_are_mostly_noise_do_not_fit_poorly():
    """Those of the room that the drive does not enter."""
    result = calibrate(
        replace(TYPED, floor_plan=PLAN), [each for each in drive() if each.truth.x < 2.2]
    )
    assert not any("fits poorly" in warning for warning in warnings_of(result))


def test_a_plans_glass_is_seen_through_and_its_reflectance_is_found(cli):
    cells = PLAN.cells.copy()
    cells[4:40, 54:56] = OCCUPIED  # glass, which the survey also passes where a door was shut
    write_floor_plan(Path("map.yaml"), replace(PLAN, cells=cells))
    report = cli("calibrate", *saved(drive()), "--floor-plan", "map.yaml", "-o", "new.yaml").out
    assert "No warnings" in report and Path("new_report/light.png").exists()
    assert float(report.split("Reflectances: walls ")[1][:4]) == pytest.approx(0.75, abs=0.07)
    site = load_site("new.yaml")
    share, sigmas = misses(site, ELSEWHERE[np.abs(ELSEWHERE[:, 0] - 2.55) > 0.4])
    assert share < 0.012 and np.mean(sigmas > 3) < 0.01
    assert not site.floor_plan.in_wall(np.array([each.truth[:2] for each in drive()])).any()


@pytest.mark.parametrize("origin", [(1.5, 0.9, 0.0), (-0.2, -0.2, 1.57), (40.0, 40.0, 0.0)])
def test_a_plan_in_another_frame_is_refused(origin):
    with pytest.raises(InputError, match="another frame"):
        calibrate(replace(TYPED, floor_plan=replace(PLAN, origin=origin)), drive())


def test_errors_that_follow_time_teach_no_field():
    real = halls.as_built(TYPED, 0.1)
    records, random, error = halls.driven(real, halls.lanes(real))[::2], np.random.default_rng(0), 0
    for record in records:
        error = 0.8 * error + random.normal(0, 0.02, 6)
        record.frame.rss[:] *= 1 + error
    assert calibrate(TYPED, records).site.leds.building is None


def test_the_fields_variances_are_found_and_its_mixing_leaves_white_noise():
    random, count, lamps = np.random.default_rng(0), 400, 6
    place, parts = random.uniform(0, 3, (count, 2)), np.tile(np.eye(5)[1], (count, 1))
    real = Field(1.0, np.outer(parts[0], [0.1**2, 0, 0]), np.array([0.02**2, 0, 0]))
    covariance = real.covariance(likeness(distances(place, place)), parts, parts)
    root = np.linalg.cholesky(covariance + real.others[0] * np.eye(count))
    errors = (root @ random.standard_normal((count, lamps))).ravel()
    frame, led = np.divmod(np.arange(count * lamps), lamps)
    spots = Spots(place[frame], frame, parts[frame], np.tile([1.0, 0], (len(led), 1)))
    before = earlier_neighbours(spots.place, led, frame)
    assert (real.mixing(spots, before) @ errors).std() == pytest.approx(1, abs=0.05)
    found = Field.usual(25.0).fitted(spots, before, errors).as_normal()
    assert found.variances[1, 0] ** 0.5 == pytest.approx(0.1, rel=0.15)
    assert found.others[0] ** 0.5 == pytest.approx(0.02, rel=0.25)
