"""`vlc-loc calibrate`: fit a site to a survey, and report on the fit."""

import argparse
import math
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ..calibration.calibrate import STEPS, Calibration, calibrate
from ..calibration.findings import LedFit, led_fits, warnings_of
from ..formats.site_file import SiteFile
from ..formats.table import write_table
from ..formats.text import write_text
from ..model.site import Site
from ..model.types import Array, InputError
from .advice import site_warnings
from .arguments import (
    add_log,
    add_output,
    add_site,
    check_output,
    check_site_output,
    made_folder,
    records_from,
)
from .mounts import mounted_as_in_log
from .plots.calibration import plot_errors, plot_led_fits

_REPORT_FILES = ("report.txt", "leds.csv", "errors.png", "leds.png")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_log(parser, "survey")
    add_output(parser, "the site file to write", replaces_site=True)
    text = "the folder for the report and its plots; default OUTPUT_report"
    parser.add_argument("--report", type=Path, metavar="DIR", help=text)


def run(arguments: argparse.Namespace) -> None:
    file, output = SiteFile(arguments.site), arguments.output
    check_site_output(arguments, file.file.path)
    check_output(output, arguments.log)
    site = mounted_as_in_log(file.site, arguments)
    # The delay keeps the bar off the line of any warning from reading.
    with tqdm(total=STEPS, delay=0.01, bar_format="{n}/{total} {elapsed} {desc}") as bar:

        def progress(step: str) -> None:
            bar.update()
            bar.set_description_str(f"fitting {step}")

        try:
            result = calibrate(site, records_from(arguments, with_truth=True), progress)
        except InputError as error:
            named = str(error).startswith(str(arguments.log))
            raise InputError(str(error) if named else f"{arguments.log}: {error}") from None
    folder = made_folder(arguments.report or output.with_name(f"{output.stem}_report"))
    text, table, errors, leds = (folder / name for name in _REPORT_FILES)
    for path in (text, table, errors, leds):
        check_output(path, file.file.path, arguments.log, mend="choose another --report")
    file.write_changed(output, _changes(result.site), "Fitted to a survey by vlc-loc calibrate.")
    report = _report(result)
    with write_text(text) as stream:
        stream.write(report + "\n")
    write_table(table, LedFit._fields, led_fits(result))
    plot_errors(errors, result)
    plot_led_fits(leds, result)
    print(f"{report}\n\nwrote {output}, and the report with its plots in {folder}")


def _changes(site: Site) -> dict[str, Any]:
    def figure(value: float) -> float:
        return float(f"{value:.6g}")

    leds, receiver = site.leds, site.receiver
    changes: dict[str, Any] = {}
    for index, led_id in enumerate(leds.ids.tolist()):
        keys = {
            "power": figure(leds.power[index]),
            "lambertian_order": figure(leds.order[index]),
            "offset": figure(leds.offset[index]),
            "noise_variance": figure(leds.noise_variance[index]),
            "position": leds.position[index].round(5).tolist(),
            "direction": leds.direction[index].round(6).tolist(),
        }
        changes |= {f"map.leds.{led_id}.{key}": value for key, value in keys.items()}
    for key in ("angular_order", "noise_variance", "relative_noise", "covariance_scale"):
        changes[f"receiver.{key}"] = figure(getattr(receiver, key))
    for key in ("mount_position", "mount_rpy_deg"):
        changes[f"receiver.{key}"] = np.round(getattr(receiver, key), 5).tolist()
    return changes


def _report(result: Calibration) -> str:
    survey, receiver = result.survey, result.site.receiver
    expected = _spread(result.errors)
    if np.median(result.errors) > 1.2 * np.median(result.headed_errors):
        expected += f"; once heading is known, {_spread(result.headed_errors)}"
    mount = np.round(receiver.mount_position, 3).tolist()
    lines = [
        f"Survey: {len(survey.frames)} frames at {survey.places} places",
        f"Fitted: {result.freedom}",
        f"Error to expect (held out): {expected}",
        f"Noise: sigma {receiver.noise_variance**0.5:.3g} and {receiver.relative_noise:.1%} of a "
        f"reading; covariance scale {receiver.covariance_scale:.2f}",
        f"Mount: {mount} m"
        + ("" if survey.has_heading else " (not fitted: the survey has no yaw)"),
        "",
        "       LED  lit at      power  order     offset  moved m  turned deg  misfit  VAP",
    ]
    for fit in led_fits(result):
        misfit = "-" if math.isnan(fit.misfit) else f"{fit.misfit:.1%}"
        lines.append(
            f"{fit.led_id:>10}{fit.lit_places:>8}{fit.power:>11.4g}{fit.lambertian_order:>7.2f}"
            f"{fit.offset:>11.3g}{fit.moved_m:>9.2f}{fit.turned_deg:>12.1f}{misfit:>8}  {fit.vap}"
        )
    layout = (text[0].upper() + text[1:] for text in site_warnings(result.start))
    warnings = [f"Warning: {text}" for text in (*layout, *warnings_of(result))]
    return "\n".join([*lines, "", *(warnings or ["No warnings."])])


def _spread(errors: Array) -> str:
    median, high = 100 * np.quantile(errors, [0.5, 0.95], method="higher")
    if math.isinf(median):
        return "mostly no fix"
    tail = "over 5 % with no fix" if math.isinf(high) else f"95 % under {high:.1f} cm"
    return f"median {median:.1f} cm, {tail}"
