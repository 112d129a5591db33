"""Measured data: calibrate on a survey alone, then locate other recordings.

Name rooms as arguments to run only those.
"""

import sys
import time
import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.spatial import KDTree

from vlc_localization import Estimator, Fix, Record, Site, Tracker, load_site, read_log
from vlc_localization.calibration.calibrate import calibrate
from vlc_localization.calibration.findings import led_fits, warnings_of
from vlc_localization.calibration.mapping.lamps import bare_site
from vlc_localization.calibration.mapping.mapper import map_lamps
from vlc_localization.calibration.scoring import best_alignment
from vlc_localization.calibration.smoothing import smoothed
from vlc_localization.calibration.trial import Calibration
from vlc_localization.model.frame import Truth

from .halls import without_truth
from .judging import Errors
from .report import Report
from .rooms import DATA

SETTLING_STEPS, LEARNING_STEPS, MAPPED_STEPS = 20, 100, 500

Figures = dict[str, float]


def log(room: str, name: str) -> list[Record]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*column index is ignored")
        return list(read_log(DATA / room / f"{name}.csv"))


@cache
def calibrated(room: str, survey: str = "survey") -> Calibration:
    return calibrate(load_site(DATA / room / "site.yaml"), log(room, survey))


def scored(
    fixes: Iterable[Fix], records: list[Record], skip: int = 0, axes: int = 2, align: bool = False
) -> Figures:
    """Errors in cm, with no fix as a miss; the shares inside, wrong and fixed; heading error."""
    fixes, truths = list(fixes)[skip:], [record.truth for record in records[skip:]]
    if align:
        pairs = zip(fixes, truths, strict=True)
        places = np.array([(f.position, true[:3]) for f, true in pairs if f.position is not None])
        fixes = list(map(best_alignment(places[:, 0], places[:, 1]).moved_fix, fixes))
    errors = Errors.of(fixes, truths, axes)
    with np.errstate(invalid="ignore"):  # between two misses
        spread = np.nan_to_num(100 * np.percentile(errors.error, [50, 90, 95]), nan=np.inf)
    return dict(zip(("median", "p90", "p95"), spread, strict=True)) | {
        "inside": errors.inside,
        "wrong": errors.wrong,
        "fixed": errors.fixed.mean(),
        "heading": np.median(errors.heading_error_deg),
    }


def single_frames(site: Site, records: list[Record]) -> Figures:
    fixes = Estimator(site).locate_many(record.frame for record in records)
    return scored(fixes, records, axes=site.axes)


def tracked(
    site: Site,
    records: list[Record],
    skip: int = SETTLING_STEPS,
    align: bool = False,
    smooth: bool = False,
) -> Figures:
    tracker = Tracker(Estimator(site))
    fixes: Iterable[Fix] = [tracker.update(record.frame, record.odometry) for record in records]
    fixes = smoothed(site, zip(records, fixes, strict=True)) if smooth else fixes
    return scored(fixes, records, skip, site.axes, align)


def mapped_and_tracked(records: list[Record]) -> Figures:
    """A map from the first steps of a robot's run with no truth, and a track of the rest."""
    steps = min(MAPPED_STEPS, 2 * len(records) // 3)
    found = map_lamps(bare_site(1.0, 0.0), 1.0, without_truth(records[:steps]))
    return tracked(found.result.site, records[steps:], align=True)


def fingerprinted(survey: list[Record], records: list[Record]) -> str:
    """The four nearest neighbours in the root of RSS, weighted by inverse square distance."""
    known, asked = (np.sqrt([r.frame.rss for r in each]) for each in (survey, records))
    places, truths = (np.array([r.truth for r in each])[:, :2] for each in (survey, records))
    distance, nearest = KDTree(known).query(asked, 4)
    weight = 1 / (distance**2 + 1e-9)
    guess = (places[nearest] * weight[..., None]).sum(axis=1) / weight.sum(axis=1, keepdims=True)
    median, high = 100 * np.percentile(np.linalg.norm(guess - truths, axis=1), [50, 95])
    return f"; fingerprinting {median:.1f} / {high:.1f} cm"


def _row(report: Report, what: str, r: Figures, more: str = "", **limits: float) -> None:
    """`limits` are the most that each figure may be; for `inside`, the least."""
    text = (
        f"{r['median']:.2f} / {r['p95']:.2f} cm, {r['inside']:.1%} inside, {r['wrong']:.1%} wrong"
    )
    if "p90" in limits or r["fixed"] < 0.99:
        text += f"; P90 {r['p90']:.1f} cm, {r['fixed']:.1%} fixed"
    met = all(r[k] >= limit if k == "inside" else r[k] <= limit for k, limit in limits.items())
    target = ", ".join(f"{k} {'≥' if k == 'inside' else '≤'} {v:g}" for k, v in limits.items())
    report.row(what, text + more, target, met)


def _honesty(report: Report, what: str, result: Calibration, check: Figures) -> None:
    """Whether the report's promise holds, and the lamps stay where they were measured."""
    promised, found = 100 * np.median(result.errors), warnings_of(result)
    warned = any("too small to tell" in text for text in found)
    moved = max(fit.moved_m for fit in led_fits(result))
    guessed = what.startswith("robot")
    report.row(
        f"{what}, the report",
        f"median {promised:.1f} cm{', warned as too small' * warned}; lamps moved {moved:.2f} "
        f"m; {len(found)} warnings; fitted {'; '.join(result.fit.names)}",
        "within 1.5 × of the check, or warned" + "; ≤ 0.3 m" * (not guessed),
        (warned or promised / 1.5 <= check["median"] < 1.5 * promised)
        and (guessed or moved <= 0.3),
    )


def floor(report: Report) -> None:
    records = log("floor", "check")
    for name, median, p95 in (("survey_50", 8.5, 21), ("survey_500", 7.6, 19)):
        before = time.process_time()
        result = calibrated("floor", name)
        seconds, r = time.process_time() - before, single_frames(result.site, records)
        more = f"; {seconds:.0f} s to calibrate{fingerprinted(log('floor', name), records)}"
        _row(report, f"floor, `{name}`", r, more, median=median, p95=p95, inside=0.9)
        _honesty(report, f"floor, `{name}`", result, r)
    for gain in (0.8, 1.25):
        r = single_frames(result.site, [_scaled(record, gain, 15.0) for record in records])
        _row(report, f"floor, light × {gain}", r, median=8.5, p95=22, wrong=0.02)
    site = calibrate(result.start, without_truth(log("floor", "survey_500"))).site
    _row(report, "floor, no truth", single_frames(site, records), median=10, p95=28, inside=0.8)


def _scaled(record: Record, gain: float, floor: float) -> Record:
    rss = record.frame.rss
    return replace(record, frame=replace(record.frame, rss=np.where(rss > floor, rss * gain, rss)))


def robot(report: Report) -> None:
    result = calibrated("robot")
    for name in ("drive_a", "drive_b"):
        records, what = log("robot", name), f"robot, `{name}`"
        r, more = (
            single_frames(result.site, records),
            fingerprinted(log("robot", "survey"), records),
        )
        _row(report, what, r, more, median=2.5, p95=4.5, inside=0.8)
        _honesty(report, what, result, r)
        r = tracked(result.site, records)
        more, limits = f", heading {r['heading']:.1f}°", {"median": r["median"], "p95": r["p95"]}
        _row(report, f"{what}, `--track`", r, more, median=1, p95=2.5, heading=2.5, inside=0.8)
        r = tracked(result.site, records, smooth=True)
        limits = {key: round(value, 2) for key, value in limits.items()}
        _row(
            report,
            f"{what}, `--smooth`",
            r,
            f", heading {r['heading']:.1f}°",
            **limits,
            inside=0.85,
        )
    records, what = log("robot", "drive_c"), "robot, `drive_c`, aligned"
    r = tracked(result.site, records, LEARNING_STEPS, align=True)
    _row(report, f"{what}, `--track`", r, median=1.5, p95=3.5)
    limits = {key: round(r[key], 2) for key in ("median", "p95")}
    r = tracked(result.site, records, LEARNING_STEPS, align=True, smooth=True)
    _row(report, f"{what}, `--smooth`", r, **limits, inside=0.85)


def robot_maps(report: Report) -> None:
    for name in ("survey", "drive_a", "drive_b", "drive_c"):
        r = mapped_and_tracked(log("robot", name))
        _row(report, f"robot, `{name}`, `map` then `--track`, aligned", r, median=1.5, p95=3.5)


def _checked(report: Report, room: str, **limits: float) -> Calibration:
    """Single frames of a room's check set, and then the tracker with no odometry."""
    result, records = calibrated(room), log(room, "check")
    r = single_frames(result.site, records)
    _row(report, room, r, **limits, inside=0.8)
    _honesty(report, room, result, r)
    _row(report, f"{room}, `--track`", tracked(result.site, records, 0))
    r = tracked(result.site, records, 0, smooth=True)
    _row(report, f"{room}, `--smooth`", r)
    return result


def cart(report: Report) -> None:
    site = _checked(report, "cart", median=9, p95=20).site
    _row(report, "cart, blocked", single_frames(site, log("cart", "check_blocked")), wrong=0.02)


def handheld(report: Report) -> None:
    result = _checked(report, "handheld", median=9, p95=18.5)
    mount, lag = np.linalg.norm(result.site.receiver.mount_position), result.fit.state["lag"][0]
    text = f"{100 * mount:.0f} cm; clock offset {lag:+.2f} s"
    report.row("handheld, the mount", text, "≤ 15 cm", mount <= 0.15)
    r = single_frames(result.site, _truth_delayed(log("handheld", "check"), lag))
    _row(report, "handheld, with that offset taken out of the check", r)


def _truth_delayed(records: list[Record], lag: float) -> list[Record]:
    stamps, truths = (
        np.array([r.frame.stamp for r in records]),
        np.array([r.truth for r in records]),
    )
    delayed = np.column_stack([np.interp(stamps - lag, stamps, axis) for axis in truths.T])
    return [replace(r, truth=Truth(*row)) for r, row in zip(records, delayed, strict=True)]


def drone(report: Report) -> None:
    _checked(report, "drone", median=25, p90=60)


def main() -> None:
    if not DATA.is_dir():
        sys.exit(f"skipped: no measured data in {DATA}; set VLC_DATA_DIR")
    with Report() as report:
        report.run([floor, robot, robot_maps, cart, handheld, drone], sys.argv[1:])


if __name__ == "__main__":
    main()
