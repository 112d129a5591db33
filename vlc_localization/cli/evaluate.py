"""`vlc-loc evaluate`: score fixes against the truth in a log."""

import argparse
import json
import math
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from ..calibration.scoring import Score
from ..formats.fixes import read_fixes, tum_line
from ..formats.text import write_text
from ..model.frame import Fix, Truth
from ..model.types import InputError
from .arguments import add_log, check_output, made_folder, number, records_from, warn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fixes", type=Path, help="what `locate` wrote")
    add_log(parser)
    parser.add_argument("--json", action="store_true", help="print JSON in place of text")
    parser.add_argument("--plot", type=Path, help="the track and the error CDF; default FIXES.png")
    parser.add_argument("--no-plot", action="store_true", help="draw nothing")
    parser.add_argument("--tum", type=Path, metavar="DIR", help="write estimate.tum and truth.tum")
    text = "leave out the first N frames"
    parser.add_argument("--skip", type=number(0, 1e12, int), default=0, metavar="N", help=text)


def run(arguments: argparse.Namespace) -> None:
    plot = None if arguments.no_plot else arguments.plot or arguments.fixes.with_suffix(".png")
    check_output(plot, arguments.fixes, arguments.log)
    score = Score()
    with ExitStack() as stack:
        names = ("estimate.tum", "truth.tum") if arguments.tum else ()
        tum = [stack.enter_context(write_text(made_folder(arguments.tum) / name)) for name in names]
        for fix, truth in _pairs(arguments):
            score.add(fix, truth)
            if tum and fix.position is not None:
                height = fix.position[2] if math.isnan(truth.z) else truth.z
                tum[0].write(tum_line(fix.stamp, fix.position, fix.yaw))
                tum[1].write(tum_line(fix.stamp, (truth.x, truth.y, height), truth.yaw))
        _check_truth(score, arguments.log, arguments.skip)
    summary = score.summary()
    if plot:
        from .plots.tracks import plot_evaluation

        plot_evaluation(plot, score, arguments.fixes.name)
    print(json.dumps(summary, indent=2) if arguments.json else _as_text(summary, plot))


def _pairs(arguments: argparse.Namespace) -> Iterator[tuple[Fix, Truth]]:
    rows = zip_longest(read_fixes(arguments.fixes), records_from(arguments, with_truth=True))
    for count, (fix, record) in enumerate(islice(rows, arguments.skip, None), arguments.skip + 1):
        if fix is None or record is None or abs(fix.stamp - record.frame.stamp) > 1e-3:
            raise InputError(
                f"{arguments.fixes} and {arguments.log} differ in t or in length at frame {count}; "
                "give the log that the fixes came from"
            )
        if record.truth:
            yield fix, record.truth


def _check_truth(score: Score, log: Path, skipped: int) -> None:
    if not score.frames:
        mend = "lower --skip" if skipped else "it needs the columns x and y"
        raise InputError(f"{log} has no frame with a true position to score; {mend}")
    places = score.sampled_places()
    if not len(places):
        return
    heights = places[:, 1, 2] - places[:, 0, 2]
    if abs(offset := np.median(heights)) > max(10 * np.std(heights), 0.02):
        warn(f"{log}: z is always {offset:+.2f} m off; it must be the base's, not the photodiode's")
    size, true_size = np.median(np.linalg.norm(places[..., :2], axis=2), axis=0)
    if true_size > 50 * max(size, 0.1):
        raise InputError(f"{log}: x and y look like millimetres or centimetres; give metres")


def _as_text(summary: dict[str, Any], plot: Path | None) -> str:
    def figures(values: dict[str, float | None], digits: int) -> str:
        return ", ".join(
            f"{k} {'miss' if v is None else f'{v:.{digits}f}'}" for k, v in values.items()
        )

    lines = {
        "availability": f"{summary['availability']:.1%} ({summary['fixes']} of {summary['frames']}"
        f" frames, {summary['degraded']} degraded)"
    }
    if summary["fixes"]:
        lines["error, m"] = figures(summary["error_m"], 4)
        if summary["fixes"] < summary["frames"]:
            lines["with misses, m"] = figures(summary["error_m_with_misses"], 4)
        lines["claimed RMSE, m"] = f"{summary['claimed_rmse_m']:.4f}"
        lines["in 95 % ellipse"] = f"{summary['ellipse_95_coverage']:.1%}"
    if summary["ellipsoid_95_coverage"] is not None:
        lines["in 95 % ellipsoid"] = f"{summary['ellipsoid_95_coverage']:.1%}"
    if summary["heading_error_deg"]:
        lines["heading error, deg"] = figures(summary["heading_error_deg"], 2)
    if plot:
        lines["plot"] = str(plot)
    return "\n".join(f"{name:<20}{text}" for name, text in lines.items())
