"""`vlc-loc tones`: give each LED a frequency that a receiver can tell from the others."""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..formats.outputs import all_or_none
from ..formats.sites.site_file import SiteFile
from ..formats.tables.table import write_table
from ..model.site import Site
from ..model.types import Array, InputError
from ..signals.reuse import code_warnings, with_shared_codes
from ..signals.settings import SAMPLE_RATES, TOLERANCE, WINDOWS, DemodulatorSettings
from ..signals.tones import UNNOTICED_HZ, USABLE_BAND, plan_tones
from .arguments import add_site, number
from .outputs import add_output, check_output, check_site_output
from .progress import warn

_COLUMNS = ("led_id", "code", "tone_hz", "vap", "x", "y", "z")
_MOST_ROWS = 100
_FEWEST_SHARED = 4  # a fix needs three lamps, and one more to tell the place


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_output(parser, "the site to write", replaces_site=True)
    text = "the receiver's samples a second"
    parser.add_argument(
        "--sample-rate", type=number(*SAMPLE_RATES), required=True, metavar="R", help=text
    )
    text = "seconds of samples in one frame; default the site's, else 0.05"
    parser.add_argument("--window", type=number(*WINDOWS), metavar="S", help=text)
    hertz = number(1, SAMPLE_RATES[1])
    text = f"keep the tones above this; default {UNNOTICED_HZ:g}, where people notice nothing"
    parser.add_argument("--lowest", type=hertz, default=UNNOTICED_HZ, metavar="HZ", help=text)
    text = f"keep the tones under this; default {USABLE_BAND} of the sample rate"
    parser.add_argument("--highest", type=hertz, metavar="HZ", help=text)
    text = f"a lamp's clock may be off by this, or 0 for crystals; default {TOLERANCE}, a resonator"
    parser.add_argument("--tolerance", type=number(0, 0.05), metavar="SHARE", help=text)
    text = "the CSV table to write for whoever programs the lamps; default OUTPUT_tones.csv"
    parser.add_argument("--table", type=Path, metavar="FILE", help=text)


def run(arguments: argparse.Namespace) -> None:
    file, output = SiteFile(arguments.site), arguments.output
    check_site_output(arguments, file.file.path)
    table = arguments.table or output.with_name(f"{output.stem}_tones.csv")
    check_output(table, file.file.path, output, mend="name another --table")
    given = {
        "sample_rate": arguments.sample_rate,
        "window": arguments.window,
        "tolerance": arguments.tolerance,
    }
    given = {key: value for key, value in given.items() if value is not None}
    settings = DemodulatorSettings.among(file.parameters | given, f"{file.file.path}: ")
    rate, low, window = arguments.sample_rate, arguments.lowest, settings.window
    high = min(arguments.highest or USABLE_BAND * rate, rate / 2)
    if high <= low:
        raise InputError(
            f"no tone fits above {low:g} Hz and under {high:g} Hz, at {rate:g} samples a second. "
            "Raise --sample-rate or --highest; or lower --lowest, and risk visible flicker"
        )
    planned = partial(plan_tones, len(file.site.leds), rate, window, (low, high))
    plan, exact = planned(settings.tolerance, settings.rate_tolerance), planned()
    room = f"from {low:g} to {high:g} Hz in windows of {window:g} s"
    cost = f"with clocks within {settings.tolerance:.2%}, and {exact.capacity} with crystals"
    site = _toned(file.site, plan.tones)
    if site is None and "tolerance" not in file.parameters | given:
        site = _toned(file.site, exact.tones)
        if site:
            warn(
                f"only {plan.capacity} tones fit {cost}, so these are spaced for crystals. Lamps "
                "with poorer clocks may go unread; --tolerance 0 says that they have crystals"
            )
    if site is None:
        raise InputError(
            f"the site has {len(file.site.leds)} LEDs, and only {plan.capacity} tones fit {room} "
            f"{cost}. Its lamps are too close to share so few. Raise --sample-rate or --window, "
            "or lower --lowest or --tolerance"
        )
    _write(file, site, output, table, given | {"window": window})
    print(
        f"{plan.capacity} tones fit {room} {cost}. The site's {len(site.leds)} LEDs take "
        f"{len(set(site.codes.tolist()))}; wrote {output} and {table}"
    )
    if site.leds.tone_hz.min() < UNNOTICED_HZ:
        warn(f"under {UNNOTICED_HZ:g} Hz, IEEE 1789 limits how deeply a lamp may be modulated")


def _toned(site: Site, tones: Array) -> Site | None:
    """The site with these tones. Far lamps share one if need be; None if they are too few."""
    if len(tones) == len(site.leds):
        return replace(site, leds=replace(site.leds, tone_hz=tones), renamed={})
    if len(tones) < _FEWEST_SHARED:
        return None
    site = with_shared_codes(site, len(tones))
    if any(code_warnings(site)):
        return None
    return replace(site, leds=replace(site.leds, tone_hz=tones[site.codes - 1]))


def _write(file: SiteFile, site: Site, output: Path, table: Path, settings: dict[str, Any]) -> None:
    leds, names = site.leds, list(site.vaps)
    changes: dict[str, Any] = {}
    rows = list(zip(leds.ids.tolist(), site.codes.tolist(), leds.tone_hz.tolist(), strict=True))
    for led_id, _, tone in rows:
        changes[f"map.leds.{led_id}.tone_hz"] = tone
        if led_id in site.renamed or led_id in file.site.renamed:
            changes[f"map.leds.{led_id}.code"] = site.renamed.get(led_id)
    seats = zip(rows, leds.vap.tolist(), leds.position.round(3).tolist(), strict=True)
    with all_or_none():
        file.write_changed(output, changes | settings, "Tones chosen by vlc-loc tones.")
        write_table(table, _COLUMNS, ((*row, names[vap], *place) for row, vap, place in seats))
    if len(rows) <= _MOST_ROWS:
        print("       LED      code  tone (Hz)")
        print("\n".join(f"{led_id:>10}{code:>10}{tone:>11.0f}" for led_id, code, tone in rows))
