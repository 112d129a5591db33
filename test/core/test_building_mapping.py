from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import walled

from benchmarks import halls, measured
from vlc_localization import InputError, load_site
from vlc_localization.calibration.calibrate import calibrate
from vlc_localization.calibration.mapping.lamps import bare_site
from vlc_localization.calibration.mapping.mapper import map_lamps
from vlc_localization.calibration.trial import check_site
from vlc_localization.formats.sites.occupancy_map import write_floor_plan
from vlc_localization.model.building.floor_plan import FREE
from vlc_localization.model.building.ordinary import with_ordinary_light

OPEN = halls.as_built(halls.plan(3, 2, relative_noise=0.01), 0.1)


def blind(site=OPEN, **faults):
    return halls.without_truth(halls.driven(site, halls.lanes(site), **faults)[::3])


@pytest.mark.slow
def test_two_rooms_are_mapped_in_the_frame_of_their_floor_plan(cli):
    write_floor_plan(Path("map.yaml"), walled.PLAN)
    _, log = walled.saved(halls.without_truth(walled.drive()))
    heights = "--ceiling", halls.CEILING, "--height", 0
    report = cli("map", log, *heights, "--floor-plan", "map.yaml", "-o", "site.yaml").out
    assert "that of the floor plan" in report and "Tracked along the drive" in report
    check = halls.driven(walled.REAL, np.array([[1, 1], [4, 4], [4, 2.6], [6, 2.6], [6.5, 1]]))
    result = measured.tracked(load_site("site.yaml"), check)
    assert result["p95"] < 20 and result["inside"] > 0.8


def test_a_plan_that_looks_the_same_from_both_ends_is_not_guessed_at():
    cells = walled.PLAN.cells.copy()
    cells[4:-4, 4:-4] = FREE
    base = replace(bare_site(halls.CEILING, 0.0), floor_plan=replace(walled.PLAN, cells=cells))
    with pytest.raises(InputError, match=r"two placings.*--lamp"):
        map_lamps(base, halls.CEILING, blind())


def test_a_corridor_that_was_surveyed_on_one_side_of_its_lamps_is_refused():
    typed = halls.plan(4, 1, relative_noise=0.01)
    real = with_ordinary_light(typed)
    lanes = np.array([[0.6, 0.6], [9.4, 0.6], [9.4, 1.25], [0.6, 1.25], [0.6, 1.9], [9.4, 1.9]])
    check_site(calibrate(real, halls.driven(real, lanes)[::3]))
    with pytest.raises(InputError, match=r"one side of a row.* y = 1\.9"):
        check_site(calibrate(real, halls.driven(real, lanes[:4])[::3]))


def test_a_narrow_corridor_is_mapped_from_a_drive_along_both_sides():
    real = with_ordinary_light(halls.plan(5, 1, relative_noise=0.01))
    lanes = [[0.6, 1.0], [11.9, 1.0], [11.9, 1.5], [0.6, 1.5], [0.6, 1.25], [11.9, 1.25]]
    records = halls.driven(real, np.array(lanes), odometry_scale_error=0.005)[::3]
    result = halls.mapped(halls.without_truth(records)).result
    check_site(result)
    check = halls.driven(real, np.array([[1, 1.0], [6, 1.5], [11, 1.0]]), seed=1)
    figures = measured.tracked(result.site, check, align=True)
    assert figures["wrong"] == 0 and figures["median"] < 20 and figures["fixed"] > 0.9


@pytest.mark.slow
def test_a_site_that_is_extended_past_a_new_rack_tracks_as_well_as_it_did():
    def shaded(record):
        x, y = record.truth[:2]
        hidden = (record.frame.led_ids % 3 == 0) & (2.4 < x < 3.8) & (y > 1)
        rss = record.frame.rss * np.where(hidden, 0.2, 1)
        return replace(record, frame=replace(record.frame, rss=rss))

    leds = walled.REAL.leds.take(np.array([0, 1, 3, 4]))
    leds = replace(leds, vap=np.arange(4), noise_variance=np.full(4, 1e-14))
    old = replace(halls.plan(2, 2, relative_noise=0.01), leds=leds)
    records = halls.without_truth([shaded(record) for record in walled.drive()])
    found = map_lamps(old, halls.CEILING, records, extend=True)
    assert found.new.sum() == 2 and found.result.changes.any()
    west = halls.driven(walled.REAL, np.array([[1, 1], [4, 4], [1, 3.5], [4, 1]]), seed=1)
    west = [shaded(record) for record in west]
    before, after = (measured.tracked(site, west) for site in (old, found.result.site))
    assert after["median"] < before["median"] + 0.5 and after["p95"] < before["p95"] + 1.5
    assert after["wrong"] == 0
    east = halls.driven(
        walled.REAL, np.array([[3, 1], [4, 2.6], [6, 2.6], [6.8, 4], [6.5, 1]]), seed=1
    )
    assert measured.tracked(found.result.site, east)["p95"] < 15


def test_a_masts_sector_is_learnt():
    site = halls.mapped(blind(load_deg=80.0, load_bearing_deg=120.0)).result.site
    middle, width = site.receiver.hidden_sector_deg
    assert middle == pytest.approx(120, abs=6) and 78 <= width <= 100
    assert halls.lamp_errors(site, OPEN).max() < 0.08


def test_a_sloping_ceiling_is_followed():
    real = halls.as_built(OPEN, 0.0)
    real.leds.position[:, 2] += (real.leds.position[:, 0] - 3) / 5
    site = halls.mapped(blind(real)).result.site
    np.testing.assert_allclose(site.leds.position[:, 2], real.leds.position[:, 2], atol=0.1)
    assert site.receiver.hidden_sector_deg == (0, 0)


@pytest.mark.parametrize("norm", [1, 2])
def test_automatic_gain_is_named(norm):
    records = blind()
    for record in records:
        record.frame.rss[:] *= 3e-5 / np.linalg.norm(record.frame.rss, norm)
    for fit in (halls.mapped, lambda log: calibrate(OPEN, log)):
        with pytest.raises(InputError, match="automatic gain"):
            fit(records)


def test_one_spare_reading_a_frame_cannot_settle_the_lamps():
    site = halls.plan(2, 2, fixed_height=None)
    with pytest.raises(InputError, match="cannot settle the lamps"):
        calibrate(site, halls.without_truth(halls.scattered(site, 100, 0)))


def test_a_site_that_fails_on_its_own_survey_leaves_the_old_file_whole(cli):
    records = halls.driven(OPEN, halls.lanes(OPEN))[::8]
    check_site(calibrate(OPEN, records))
    random = np.random.default_rng(0)
    for record in records:
        record.frame.rss[random.permutation(6)[: 5 * (random.random() < 0.7)]] = np.nan
    Path("old.yaml").write_text("old")
    error = cli("calibrate", *walled.saved(records), "-o", "old.yaml", "--force", status=2).err
    assert "missing or far off" in error and " s in, at x = " in error
    assert Path("old.yaml").read_text() == "old"
