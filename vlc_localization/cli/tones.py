"""`vlc-loc tones`: give each LED a frequency that a receiver can tell from the others."""

import argparse
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..formats.firmware.boards import BAND, BOARDS, Board
from ..formats.firmware.writing import write_firmware
from ..formats.outputs import all_or_none
from ..formats.sites.site_file import SiteFile
from ..formats.tables.table import write_table
from ..model.site import Site
from ..model.types import InputError
from ..signals.assignment import tones_in_use, with_tones, without_tones
from ..signals.floors import floor_warnings
from ..signals.settings import SAMPLE_RATES, TOLERANCE, WINDOWS, DemodulatorSettings
from ..signals.tones import UNNOTICED_HZ, UNSEEN_HZ, USABLE_BAND, collisions, plan_tones
from .arguments import add_site, number
from .floors import add_floors, other_floors
from .outputs import add_output, check_output, check_site_output, spare_table
from .progress import warn

_COLUMNS = ("led_id", "code", "tone_hz", "vap", "x", "y", "z")
_SETTINGS = ("sample_rate", "window", "tolerance")  # flags that are stored in the site
_MAX_ROWS = 100
_CRYSTAL = 100e-6  # a board may miss a kept tone by as much as a crystal is off
_RETUNE = "pass --retune, and program every lamp again"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_output(parser, "the site to write", replaces_site=True)
    text = "the receiver's samples a second; default the site's"
    parser.add_argument("--sample-rate", type=number(*SAMPLE_RATES), metavar="R", help=text)
    text = "choose tones that this board can make, and write its firmware into OUTPUT_firmware"
    parser.add_argument("--board", choices=BOARDS, help=text)
    text = "choose every tone afresh; by default, an LED that has a tone keeps it"
    parser.add_argument("--retune", action="store_true", help=text)
    add_floors(parser, "from which to keep this one apart")
    text = "seconds of samples in one frame; default the site's, else 0.05"
    parser.add_argument("--window", type=number(*WINDOWS), metavar="S", help=text)
    hertz = number(1, SAMPLE_RATES[1])
    text = f"keep the tones above this; default {UNNOTICED_HZ:g}, and higher where there is room"
    parser.add_argument("--lowest", type=hertz, metavar="HZ", help=text)
    text = f"keep the tones under this; default {USABLE_BAND} of the sample rate"
    parser.add_argument("--highest", type=hertz, metavar="HZ", help=text)
    text = f"a lamp's clock may be off by this, or 0 for crystals; default {TOLERANCE}, a resonator"
    parser.add_argument("--tolerance", type=number(0, 0.05), metavar="SHARE", help=text)
    text = "the CSV table to write for whoever programs the lamps; default OUTPUT_tones.csv"
    parser.add_argument("--table", type=Path, metavar="FILE", help=text)


def run(arguments: argparse.Namespace) -> None:
    file = SiteFile(arguments.site)
    output = arguments.output
    floors = other_floors(arguments, file)
    check_site_output(arguments, file.file.path, *map(Path, floors))
    table = arguments.table or spare_table(output.with_name(f"{output.stem}_tones.csv"), _COLUMNS)
    check_output(table, file.file.path, output, mend="name another --table")
    given = {key: value for key in _SETTINGS if (value := getattr(arguments, key)) is not None}
    settings = DemodulatorSettings.among(file.parameters | given, f"{file.file.path}: ")
    if not (rate := settings.sample_rate):
        raise InputError(
            f"{file.file.path} has no sample_rate; pass the receiver's as --sample-rate"
        )
    site = without_tones(file.site) if arguments.retune else file.site
    _check_kept_tones(site, rate, arguments.board)
    kept = int(np.isfinite(site.leds.tone_hz).sum())
    may_assume_crystals = "tolerance" not in file.parameters | given
    site, capacity = _with_new_tones(site, floors, arguments, rate, settings, may_assume_crystals)
    if not arguments.retune:
        _check_replaced_tones(output, site)
    board = BOARDS.get(arguments.board)
    written = [output, table]
    with all_or_none():
        changes = _changes(file.site, site) | given | {"window": settings.window}
        file.write_changed(output, changes, "Tones chosen by vlc-loc tones.")
        _write_table(table, site)
        if board:
            written.append(output.with_name(f"{output.stem}_firmware"))
            write_firmware(written[-1], board, site.leds)
    _print_tones(site, board)
    print(
        f"{capacity}. The site's {len(site.leds)} LEDs take {len(set(site.codes.tolist()))}, and "
        f"{kept} keep the tone that they had; wrote {', '.join(map(str, written))}"
    )
    for message in (*collisions(site, rate, settings.window), *floor_warnings(site, floors)):
        warn(message)
    if site.leds.tone_hz.min() < UNNOTICED_HZ:
        warn(f"under {UNNOTICED_HZ:g} Hz, IEEE 1789 limits how deeply a lamp may be modulated")


def _check_kept_tones(site: Site, rate: float, board: str | None) -> None:
    kept = np.isfinite(site.leds.tone_hz)
    for led_id, tone in zip(site.leds.ids[kept], site.leds.tone_hz[kept], strict=True):
        start = f"LED {led_id} has the tone {tone:g} Hz"
        if 2 * tone >= rate:
            raise InputError(f"{start}, too high for {rate:g} samples a second; {_RETUNE}")
        if board is None:
            continue
        made = BOARDS[board].made(np.clip(tone, *BAND))
        if abs(made - tone) > _CRYSTAL * tone:
            raise InputError(
                f"{start}, and the nearest that --board {board} sends is {made:g} Hz; remove its "
                f"tone_hz, or {_RETUNE}"
            )


def _check_replaced_tones(output: Path, site: Site) -> None:
    """An earlier run's output holds the tones that the lamps were programmed with."""
    if not output.is_file():
        return
    try:
        before = SiteFile(output, with_light=False).site
    except InputError:
        return
    tones = dict(zip(site.leds.ids.tolist(), site.leds.tone_hz.tolist(), strict=True))
    for led_id, _, tone in _rows(before):
        if np.isfinite(tone) and tones.get(led_id, tone) != tone:
            raise InputError(
                f"{output} gives LED {led_id} the tone {tone:g} Hz, which would change. To keep "
                f"its tones, edit that file and run tones on it; or {_RETUNE}"
            )


def _with_new_tones(
    site: Site,
    floors: Mapping[str, Site],
    arguments: argparse.Namespace,
    rate: float,
    settings: DemodulatorSettings,
    may_assume_crystals: bool,
) -> tuple[Site, str]:
    """The site with a tone for each LED, and a sentence on how many tones fit."""
    low, high = _band(arguments, rate)
    taken = tones_in_use(site, floors)
    planned = partial(
        plan_tones,
        int(np.isnan(site.leds.tone_hz).sum()),
        rate,
        settings.window,
        (low, high),
        taken=taken,
        made=BOARDS[arguments.board].made if arguments.board else np.asarray,
        prefer_above=() if arguments.lowest else UNSEEN_HZ,
    )
    plan = planned(settings.tolerance, settings.rate_tolerance)
    exact = planned()
    capacity = (
        f"{plan.capacity}{' more' if taken else ''} tones fit from {low:g} to {high:g} Hz in "
        f"windows of {settings.window:g} s with clocks within {settings.tolerance:.2%}, and "
        f"{exact.capacity} with crystals"
    )
    if toned := with_tones(site, plan.tones, floors):
        return toned, capacity
    if may_assume_crystals and (toned := with_tones(site, exact.tones, floors)):
        warn(
            f"only {capacity}, so these are spaced for crystals. Lamps with poorer clocks may go "
            "unread; --tolerance 0 says that they have crystals"
        )
        return toned, capacity
    afresh = f"; or {_RETUNE}" if np.isfinite(site.leds.tone_hz).any() else ""
    raise InputError(
        f"the site has {len(site.leds)} LEDs, and only {capacity}. Its lamps are too close to "
        f"share so few. Raise --sample-rate or --window, or lower --lowest or --tolerance{afresh}"
    )


def _band(arguments: argparse.Namespace, rate: float) -> tuple[float, float]:
    low = arguments.lowest or UNNOTICED_HZ
    high = min(arguments.highest or USABLE_BAND * rate, rate / 2)
    if arguments.board:
        low, high = max(low, BAND[0]), min(high, BAND[1])
    if high <= low:
        raise InputError(
            f"no tone fits above {low:g} Hz and under {high:g} Hz, at {rate:g} samples a second. "
            "Raise --sample-rate or --highest; or lower --lowest, and risk visible flicker"
        )
    return low, high


def _changes(before: Site, site: Site) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    for led_id, _, tone in _rows(site):
        changes[f"map.leds.{led_id}.tone_hz"] = tone
        if led_id in site.renamed or led_id in before.renamed:
            changes[f"map.leds.{led_id}.code"] = site.renamed.get(led_id)
    return changes


def _rows(site: Site) -> list[tuple[int, int, float]]:
    """Each LED's id, code and tone."""
    leds = site.leds
    return list(zip(leds.ids.tolist(), site.codes.tolist(), leds.tone_hz.tolist(), strict=True))


def _write_table(path: Path, site: Site) -> None:
    leds, names = site.leds, list(site.vaps)
    rows = zip(_rows(site), leds.vap.tolist(), leds.position.round(3).tolist(), strict=True)
    write_table(path, _COLUMNS, ((*row, names[vap], *place) for row, vap, place in rows))


def _print_tones(site: Site, board: Board | None) -> None:
    if len(site.leds) > _MAX_ROWS:
        return
    print("       LED      code  tone (Hz)" + ("  board  pin" if board else ""))
    for led_id, code, tone in _rows(site):
        wiring = ""
        if board:
            board_number, index = board.wiring(led_id)
            wiring = f"{board_number:>7}  {board.pins[index]}"
        print(f"{led_id:>10}{code:>10}{tone:>11.0f}{wiring}")
