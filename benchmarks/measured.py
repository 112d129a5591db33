"""Measured data: calibrate on a survey alone, then locate other recordings."""

import sys
import time
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import chi2

from vlc_localization import Estimator, Fix, Record, Site, Tracker, load_site, read_log
from vlc_localization.calibration.calibrate import calibrate
from vlc_localization.calibration.scoring import Score

from .report import Report
from .rooms import DATA

SETTLING_STEPS = 20


def calibrated(room: str, survey: str) -> Site:
    return calibrate(load_site(DATA / room / "site.yaml"), read_log(DATA / room / survey)).site


def scored(fixes: Iterable[Fix], records: list[Record], skip: int = 0) -> dict[str, Any]:
    """Median and P95 in cm, with no fix as a miss; coverage; heading error; the share wrong."""
    score, wrong = Score(), 0
    for fix, record in list(zip(fixes, records, strict=True))[skip:]:
        assert record.truth
        score.add(fix, record.truth)
        if fix.position is not None and fix.covariance is not None:
            gap = fix.position[:2] - record.truth[:2]
            distance = gap @ np.linalg.solve(fix.covariance[:2, :2], gap)
            wrong += np.linalg.norm(gap) > 0.3 and distance > chi2.ppf(0.999, 2)
    summary = score.summary()
    errors = {k: 100 * (summary["error_m_with_misses"][k] or np.inf) for k in ("median", "p95")}
    heading = (summary["heading_error_deg"] or {}).get("median")
    inside = summary["ellipse_95_coverage"]
    return errors | {"inside": inside, "heading": heading, "wrong": wrong / score.frames}


def single_frames(site: Site, records: list[Record]) -> dict[str, Any]:
    return scored(Estimator(site).locate_many(record.frame for record in records), records)


def tracked(site: Site, records: list[Record]) -> dict[str, Any]:
    tracker = Tracker(Estimator(site))
    return scored([tracker.update(r.frame, r.odometry) for r in records], records, SETTLING_STEPS)


def fingerprinted(survey: list[Record], records: list[Record]) -> str:
    """The four nearest neighbours in the root of RSS, weighted by inverse square distance."""
    known, asked = (np.sqrt([r.frame.rss for r in each]) for each in (survey, records))
    places, truths = (np.array([r.truth for r in each])[:, :2] for each in (survey, records))
    distance, nearest = KDTree(known).query(asked, 4)
    weight = 1 / (distance**2 + 1e-9)
    guess = (places[nearest] * weight[..., None]).sum(axis=1) / weight.sum(axis=1, keepdims=True)
    median, high = 100 * np.percentile(np.linalg.norm(guess - truths, axis=1), [50, 95])
    return f"fingerprinting {median:.1f} / {high:.1f} cm"


def _text(r: dict[str, Any]) -> str:
    return (
        f"{r['median']:.2f} / {r['p95']:.2f} cm, {r['inside']:.1%} inside, {r['wrong']:.1%} wrong"
    )


def main() -> None:
    if not DATA.is_dir():
        sys.exit(f"skipped: no measured data in {DATA}; set VLC_DATA_DIR")
    with Report() as report:
        records = list(read_log(DATA / "floor/check.csv"))
        for name, median, high in (("survey_50.csv", 8.5, 21), ("survey_500.csv", 7.6, 19)):
            before = time.perf_counter()
            site = calibrated("floor", name)
            seconds, r = time.perf_counter() - before, single_frames(site, records)
            rival = fingerprinted(list(read_log(DATA / "floor" / name)), records)
            met = r["median"] <= median and r["p95"] <= high and 0.9 <= r["inside"] <= 0.99
            result = f"{_text(r)}, calibrated in {seconds:.0f} s; {rival}"
            report.row(
                f"floor, `{name}`",
                result,
                f"≤ {median} / {high} cm, 90-99%, < 60 s",
                met and seconds < 60,
            )
        site, survey = calibrated("robot", "survey.csv"), list(read_log(DATA / "robot/survey.csv"))
        for name in ("drive_a.csv", "drive_b.csv"):
            records = list(read_log(DATA / "robot" / name))
            r = single_frames(site, records)
            result, met = (
                f"{_text(r)}; {fingerprinted(survey, records)}",
                r["median"] <= 2.5 and r["p95"] <= 4.5,
            )
            report.row(f"robot, `{name}`, single frames", result, "≤ 2.5 / 4.5 cm", met)
            r = tracked(site, records)
            result, met = (
                f"{_text(r)}, heading {r['heading']:.1f}°",
                r["median"] <= 1 and r["p95"] <= 2.5,
            )
            report.row(
                f"robot, `{name}`, `--track`",
                result,
                "≤ 1.0 / 2.5 cm, ≤ 2.5°",
                met and r["heading"] <= 2.5,
            )


if __name__ == "__main__":
    main()
