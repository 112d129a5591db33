"""What `calibrate` and `map` share: progress, the report's folder, and the keys of a fit."""

import argparse
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ..calibration.building.gaps import Gaps
from ..calibration.findings import LedFit
from ..calibration.mapping.findings import MappedLamp
from ..calibration.parts import LAG, MOUNT
from ..calibration.scoring import upper_quantiles
from ..calibration.trial import Calibration, PathSource
from ..formats.outputs import afterwards, all_or_none, made_folder, spare_path, write_text
from ..formats.sites.site_keys import beam_keys
from ..model.building.surfaces import FINISHES
from ..model.frame import Record
from ..model.site import Site
from ..model.types import Array, InputError
from .outputs import check_output, spare_plot, spare_table
from .plots.calibration import plot_changes, plot_gaps, plot_light

BUILDING_FILES = ("light.png", "doubt.png", "changes.png")

_MAX_ROWS = 50
_REPORT = re.compile(rb"Survey: \d+ frames |Drive: \d+ m, ")


def add_report(parser: argparse.ArgumentParser) -> None:
    text = "the folder for the report and its plots; default OUTPUT_report"
    parser.add_argument("--report", type=Path, metavar="DIR", help=text)


def report_paths(arguments: argparse.Namespace, plots: Sequence[str], *inputs: Path) -> list[Path]:
    """Of the text, the table and the plots. Their folder is not made until there is a report."""
    output = arguments.output
    folder = arguments.report or output.with_name(f"{output.stem}_report")
    if folder.resolve() == output.resolve() or folder.is_file():
        raise InputError(
            f"{folder}: cannot make the folder, for it is a file; name another --report"
        )
    paths = [
        spare_path(folder / "report.txt", _REPORT),
        spare_table(folder / "leds.csv", LedFit._fields, MappedLamp._fields),
        *(spare_plot(folder / name) for name in plots),
    ]
    for path in paths if folder.is_dir() else ():
        check_output(path, output, *inputs, mend="choose another --report")
    return paths


@contextmanager
def fitting(log: Path) -> Iterator[Callable[[str], None]]:
    """Shows each step that it is told of, and names the log in an error."""
    with tqdm(bar_format="{elapsed} step {n}: {desc}", leave=False, disable=None) as line:

        def progress(step: str) -> None:
            line.set_description_str(f"fitting {step}", refresh=False)
            line.update()

        try:
            yield progress
        except InputError as error:
            named = any(str(error).startswith(each) for each in (str(log), "--"))
            raise InputError(str(error) if named else f"{log}: {error}") from None


def fitted_keys(site: Site, before: Site) -> dict[str, Any]:
    """What turns the file of `before`, which has the same LEDs, into that of `site`."""

    def figure(value: float) -> float:
        return float(f"{value:.6g}")

    leds, receiver = site.leds, site.receiver
    changes: dict[str, Any] = {}
    for index, led_id in enumerate(leds.ids.tolist()):
        noise = leds.noise_variance[index]  # NaN where it is the receiver's
        keys: dict[str, Any] = {
            "power": figure(leds.power[index]),
            "lambertian_order": figure(leds.order[index]),
            "offset": figure(leds.offset[index]),
            "noise_variance": None if np.isnan(noise) else figure(noise),
        }
        for name in ("position", "direction"):
            now, was = (getattr(each.leds, name)[index] for each in (site, before))
            if np.abs(now - was).max() > 1e-4:
                keys[name] = now.round(5).tolist()
        changes |= {f"map.leds.{led_id}.{key}": value for key, value in keys.items()}
    for key in ("angular_order", "noise_variance", "relative_noise", "covariance_scale"):
        changes[f"receiver.{key}"] = figure(getattr(receiver, key))
    changes |= {"receiver.gain": None, "receiver.noise_scale": None}  # the LEDs' figures hold these
    if receiver.reflection_gain != before.receiver.reflection_gain:
        changes["receiver.reflection_gain"] = None
    for key in ("mount_position", "mount_rpy_deg"):
        changes[f"receiver.{key}"] = np.round(getattr(receiver, key), 5).tolist()
    if receiver.hidden_sector_deg[1]:
        changes["receiver.hidden_sector_deg"] = np.round(receiver.hidden_sector_deg, 1).tolist()
    for key in ("place_sigma", "scale_sigma"):
        if (sigma := getattr(site.region, key)) != getattr(before.region, key):
            changes[f"map.{key}"] = figure(sigma)
    if receiver.rss_floor is not None:
        changes["receiver.rss_floor"] = receiver.rss_floor
    # A learnt beam takes the place of those that it corrects.
    for name in before.leds.beams.catalogue.names if before.leds.beams else ():
        changes |= {f"map.beams.{name}.{key}": None for key in ("c_deg", "gamma_deg", "intensity")}
        changes["map.led_defaults.beam"] = None
    return changes | beam_keys(leds)


@contextmanager
def reported(report: str, path: Path, site: Path) -> Iterator[None]:
    """Write a report and the block's files, all or none, and then print it."""
    with all_or_none():
        made_folder(path.parent)
        with write_text(path) as stream:
            stream.write(report + "\n")
        yield
    print(f"{report}\n\nwrote {site}, and the report with its plots in {path.parent}")


def without_variances(records: Iterable[Record]) -> Iterator[Record]:
    """A receiver's variances rest on its old site, and would hide the noise that is fitted."""
    for record in records:
        yield replace(record, frame=replace(record.frame, variance=None))


def fit_lines(result: Calibration, source: str) -> list[str]:
    """The report's lines on the fit as a whole. `source` says where its errors are from."""
    receiver, names = result.site.receiver, result.fit.names
    expected = _spread(result.errors)
    if np.median(result.errors) > 1.2 * np.median(result.headed.errors):
        expected += f"; once heading is known, {_spread(result.headed.errors)}"
    mount = "fitted" if MOUNT in names else "as given"
    lines = [
        f"Fitted: {'; '.join(names)}",
        f"Error to expect ({source}): {expected}",
        f"Noise: sigma {receiver.noise_variance**0.5:.3g} and {receiver.relative_noise:.1%} of a "
        f"reading; covariance scale {receiver.covariance_scale:.2f}",
        f"Mount: {np.round(receiver.mount_position, 3).tolist()} m ({mount})",
    ]
    if result.path_source is PathSource.OLD_SITE:
        lines[0] += ". All else stays as it was, since new light is learnt only from true positions"
    elif result.kept:
        lines[0] += ". All else stays as it was, since a fresh fit did no better on this log"
    if result.path_source is PathSource.FITTED and result.tracked:
        lines.insert(2, f"Tracked along the drive: {_spread(result.tracked.errors)}")
    if (region := result.site.region).place_sigma or region.scale_sigma:
        lines.append(
            f"Uncertainty of the map, which every pose carries: "
            f"{100 * region.place_sigma:.1f} cm, and {region.scale_sigma:.1%} of its size"
        )
    if LAG in names:
        lines.append(f"Clock offset: {result.fit.state['lag'][0]:+.3f} s")
    return lines


def building_lines(result: Calibration, gaps: Gaps | None) -> Iterator[str]:
    """The report's lines on the light of the building, if any was learnt."""
    if finishes := result.finishes:
        each = zip(FINISHES, finishes.reflectances, strict=True)
        yield f"Reflectances: {', '.join(f'{name} {value:.2f}' for name, value in each)}"
        low, area = finishes.tops < finishes.obstacles.ceiling, finishes.obstacles.areas
        yield (
            f"Floor plan: {area[low].sum():.1f} m² of its {area.sum():.1f} m² of obstacles end "
            "below the ceiling, or are glass"
        )
    if gaps and len(gaps.next_places):
        places = ", ".join(f"({x:.1f}, {y:.1f})" for x, y in gaps.next_places)
        yield f"Survey next, where the light is least certain: {places}"


def plot_building(paths: Sequence[Path], result: Calibration, gaps: Gaps | None) -> None:
    """To the paths of `BUILDING_FILES`. Where there is nothing to draw, an earlier plot goes."""
    if gaps:
        plot_light(paths[0], result)
        plot_gaps(paths[1], result, gaps)
    has_changed = result.changes is not None and result.changes.any()
    if has_changed:
        plot_changes(paths[2], result)
    for path in compress(paths, [not gaps, not gaps, not has_changed]):
        afterwards(partial(path.unlink, missing_ok=True))


def _spread(errors: Array) -> str:
    median, high = 100 * upper_quantiles(errors, np.array([0.5, 0.95]))
    if math.isinf(median):
        return "mostly no fix"
    tail = "over 5 % with no fix" if math.isinf(high) else f"95 % under {high:.1f} cm"
    return f"median {median:.1f} cm, {tail}"


def table_lines(heading: str, rows: Sequence[str], badness: Sequence[float]) -> list[str]:
    """A table of the lamps; of a large site, the worst."""
    worst = np.argsort(-np.array(badness), kind="stable")[:_MAX_ROWS]
    more = [f"These are the worst {_MAX_ROWS}; leds.csv has all."] * (len(rows) > _MAX_ROWS)
    return ["", heading, *(rows[row] for row in sorted(worst)), *more, ""]


def warning_lines(warnings: Sequence[str]) -> list[str]:
    return [f"Warning: {text[0].upper()}{text[1:]}" for text in warnings] or ["No warnings."]


def percent(share: float) -> str:
    return "-" if math.isnan(share) else f"{share:.1%}"
