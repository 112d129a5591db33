"""Far lamps that share a code."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.rooms import ceiling, two_rooms, with_shared_codes, write_ceiling
from vlc_localization import (
    Estimator,
    Frame,
    InputError,
    Reason,
    SimulationSettings,
    load_site,
    simulate,
)
from vlc_localization.calibration.mapping.association import associated
from vlc_localization.formats.tables.csv_log import write_csv_log
from vlc_localization.model.building.ordinary import with_ordinary_light
from vlc_localization.model.channel import Light
from vlc_localization.model.codes import Codes
from vlc_localization.signals.reuse import code_warnings
from vlc_localization.signals.tones import toned_leds

PLAIN = ceiling(14, 10, fixed_height=0.2, relative_noise=0.02)
HALL = with_shared_codes(PLAIN, 40)
CODES = Codes(HALL)


def coded(site, codes):
    return replace(site, renamed=dict(zip(site.leds.ids.tolist(), map(int, codes), strict=True)))


def frame_at(site, x, y):
    settings = SimulationSettings(waypoints=(x, y, 0.2), noise=False, max_leds=999)
    return next(simulate(site, 1, settings)).frame


def test_a_reading_is_the_sum_of_the_lamps_of_its_code():
    frame, light = frame_at(HALL, 9, 7), frame_at(PLAIN, 9, 7).rss
    assert frame.led_ids.tolist() == list(range(1, 41))
    assert frame.rss == pytest.approx([light[HALL.codes == code].sum() for code in frame.led_ids])


@settings(max_examples=60, derandomize=True)
@given(
    st.floats(0, 28), st.floats(0, 20), st.floats(0.1, 3), st.integers(-1, 3), st.integers(12, 40)
)
def test_bright_codes_get_the_right_ids_though_dimmed_shadowed_or_few(x, y, gain, shadowed, count):
    light = gain * Light(HALL.leds, HALL.receiver, np.array([x, y, 0.2])).signal
    light[np.argsort(-light)[shadowed]] = 0
    summed = np.bincount(CODES.group, light)
    reported = np.argsort(-summed)[:count]
    by_id = CODES.with_led_ids(Frame(0, CODES.values[reported], summed[reported]))
    if by_id is None:  # few lamps are near an edge, so a shadow may make it ambiguous
        assert shadowed >= 0 and min(x, 28 - x, y, 20 - y) < 4
        return
    bright = by_id.rss > 0.2 * by_id.rss.max()
    assert by_id.rss[bright] == pytest.approx(light[by_id.led_ids[bright]], rel=0.1)


def test_a_repeating_pattern_is_warned_of_and_gives_no_ids_without_a_hint():
    site = coded(PLAIN, (PLAIN.leds.position[:, :2] // 2 % [6, 5]) @ [1, 6])
    (warning,) = code_warnings(site)
    assert len(re.findall(r"\([\d.]+, [\d.]+\)", warning)) == 2  # the two places that look alike
    frame = frame_at(site, 17.2, 15.1)
    assert Codes(site).with_led_ids(frame) is None
    by_id = Codes(site).with_led_ids(frame, np.array([16.0, 14.0]))
    assert site.leds.position[by_id.led_ids[by_id.rss.argmax()], :2].tolist() == [17, 15]


def test_assigned_codes_are_far_apart_and_neighbours_of_one_code_are_warned_of():
    gaps = np.linalg.norm(HALL.leds.position[:, None] - HALL.leds.position, axis=2)
    assert gaps[(HALL.codes[:, None] == HALL.codes) & (gaps > 0)].min() > 7
    assert not list(code_warnings(HALL)) and not list(code_warnings(PLAIN))
    assert "code 31" in next(code_warnings(replace(PLAIN, renamed={30: 31})))


def test_a_wall_lets_near_lamps_share_a_code():
    site = replace(two_rooms(), renamed={11: 12})  # 2 m apart, and far from the door
    assert list(code_warnings(replace(site, floor_plan=None)))
    assert not list(code_warnings(with_ordinary_light(site)))


def test_codes_may_rename_and_one_that_the_site_lacks_does_not_pass_for_an_id():
    site = replace(ceiling(3, 1), renamed={0: 1, 1: 50})
    by_id = Codes(site).with_led_ids(Frame(0, [50, 0, 1, 2, 77], [1, 2, 3, 4, 5]))
    assert by_id.led_ids.tolist() == [0, 1, 2, 77] and by_id.rss.tolist() == [3, 1, 4, 5]


@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, 1e300])
def test_junk_readings_raise_nothing(value):
    by_id = CODES.with_led_ids(Frame(0, CODES.values, np.full(40, value)))
    assert by_id is None or len(by_id.led_ids) == 40


def test_lamps_of_one_code_must_have_one_tone():
    site = ceiling(2, 1)
    site = replace(site, leds=replace(site.leds, tone_hz=np.array([3e3, 4e3])), renamed={0: 1})
    with pytest.raises(InputError, match=r"0 and 1 .* code 1\b.*tone_hz"):
        toned_leds(site, 48000)


def test_a_drive_tells_lamps_of_one_code_apart_and_leaves_other_codes_alone():
    plain = ceiling(14, 3, fixed_height=0.2, relative_noise=0.02)
    site, drive = with_shared_codes(plain, 24), SimulationSettings(path="survey", rate=2, speed=1)
    records, codes = associated(simulate(site, 250, drive), 2.8)
    pairs = set()
    for record in records:
        led_id = record.frame.led_ids[record.frame.rss.argmax()]
        away = np.linalg.norm(site.leds.position[:, :2] - record.truth[:2], axis=1)
        pairs.add((led_id, np.where(site.codes == codes[led_id], away, np.inf).argmin()))
    assert len(pairs) == len(dict(pairs)) == len({lamp for _, lamp in pairs}) == 42
    assert associated(simulate(plain, 250, drive), 2.8)[1] == {}


def test_fixes_name_the_lamps_and_a_repeating_pattern_gives_none():
    fix = Estimator(HALL).locate(frame_at(HALL, 21.2, 14.7))
    assert fix.position[:2] == pytest.approx([21.2, 14.7], abs=0.02) and 108 in fix.used_ids
    site = coded(PLAIN, (PLAIN.leds.position[:, :2] // 2 % [6, 5]) @ [1, 6])
    assert Estimator(site).locate(frame_at(site, 17.2, 15.1)).reason is Reason.AMBIGUOUS


def test_from_samples_under_shared_tones_and_inexact_clocks_to_a_tracked_pose(cli):
    hall = write_ceiling(Path("hall.yaml"), 8)
    hall.write_text(hall.read_text() + "    receiver: {fixed_height: 0.2, relative_noise: 0.02}\n")
    assert "64 LEDs take" in cli("tones", hall, "--sample-rate", 24000, "-o", "site.yaml").out
    assert len(set(load_site("site.yaml").codes.tolist())) < 40
    assert not cli("check", "site.yaml").err
    drive = ("simulate", "site.yaml", "--duration", 4, "--speed", 1, "--max-leds", 30)
    cli(*drive, "-o", "truth.csv")
    cli(*drive, "-o", "drive.wav", "--clock-error-ppm", 5000, "--rate-error-ppm", 3000)
    printed = cli("demodulate", "site.yaml", "drive.wav", "-o", "log.csv")
    assert "told apart" not in printed.err and "not in the site" not in printed.err
    cli("locate", "site.yaml", "log.csv", "--track", "-o", "poses.csv")
    score = json.loads(
        cli("evaluate", "poses.csv", "log.csv", "--truth", "truth.csv", "--json").out
    )
    assert score["error_m_with_misses"]["median"] < 0.05
    assert score["error_m_with_misses"]["p95"] < 0.12
    cli("tones", "site.yaml", "--sample-rate", 48000, "--tolerance", 0, "--retune", "-o", "b.yaml")
    assert not load_site("b.yaml").renamed


@pytest.mark.slow
def test_map_finds_every_lamp_of_a_shared_code(cli):
    site = with_shared_codes(ceiling(12, 3, fixed_height=0.2, relative_noise=0.02), 24)
    drive = SimulationSettings(path="survey", rate=1, speed=1, odometry_drift=0.003)
    write_csv_log(Path("drive.csv"), np.unique(site.codes), simulate(site, 200, drive))
    cli("map", "drive.csv", "--ceiling", 3, "--height", 0.2, "-o", "site.yaml")
    mapped = load_site("site.yaml")
    gaps = np.linalg.norm(mapped.leds.position[:, None] - site.leds.position, axis=2)
    assert len(mapped.leds) == 36 and gaps.min(axis=0).max() < 0.25
    assert mapped.codes.tolist() == site.codes[gaps.argmin(axis=1)].tolist()
