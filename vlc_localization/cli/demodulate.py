"""`vlc-loc demodulate`: raw samples of the photodiode to a log of RSS."""

import argparse
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from ..formats.outputs import all_or_none
from ..formats.samples.files import open_samples, write_windows
from ..formats.sites.site_file import SiteFile
from ..model.types import InputError
from ..signals.demodulator import Demodulator, Flaw, Recording, Window
from ..signals.findings import CLIPPING_REMEDY, rate_text
from ..signals.settings import DemodulatorSettings
from ..signals.summary import Spectrum, Summary
from ..signals.tones import collisions
from .arguments import add_settings, add_site, settings_from
from .outputs import add_output, check_output
from .progress import warn, with_progress

_MAX_WARNINGS = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("samples", type=Path, help="a WAV or CSV file, or - for standard input")
    add_output(parser, "the CSV log to write")
    text = "draw the spectrum and the tones found"
    parser.add_argument("--plot", type=Path, metavar="FILE", help=text)
    add_settings(parser, DemodulatorSettings, "demodulation (these replace the site file's)")


def run(arguments: argparse.Namespace) -> None:
    file = SiteFile(arguments.site)
    check_output(arguments.output, file.file.path, arguments.samples)
    check_output(arguments.plot, file.file.path, arguments.samples, arguments.output)
    # The site's sample rate is that of the live receiver, and need not be this file's.
    stated = DemodulatorSettings.among(
        file.parameters | {"sample_rate": None}, f"{file.file.path}: "
    )
    settings = settings_from(arguments, stated)
    with open_samples(arguments.samples, settings) as recording, all_or_none():
        demodulator = Demodulator(file.site, recording.format, settings)
        rate = recording.format.rate
        summary = Summary(demodulator)
        for message in collisions(file.site, rate, settings.window):
            warn(message)
        spectrum = Spectrum(rate, demodulator.size) if arguments.plot else None
        windows = _windows(recording, demodulator, spectrum)
        write_windows(arguments.output, demodulator.led_ids, map(summary.add, windows))
        if not summary.flaws:
            raise InputError(
                f"{arguments.samples} has {demodulator.count} samples, and one window takes "
                f"{demodulator.size}; record for longer, or check the sample rate of {rate:g}"
            )
        if spectrum:
            from .plots.spectrum import plot_spectrum  # Matplotlib is slow to load

            scale = settings.rss_scale or recording.format.rss_scale
            plot_spectrum(arguments.plot, spectrum, summary, scale)
    _report(summary)
    if demodulator.search.association.strongest and not demodulator.search.likely_rate:
        print(f"going by the lamps' clocks, the converter takes {rate_text(demodulator)}")
    rate = demodulator.search.rate
    print(
        f"wrote {summary.flaws.total()} frames of {demodulator.size / rate:g} s, from {rate:g} "
        f"samples a second, to {arguments.output}"
    )


def _windows(
    recording: Recording, demodulator: Demodulator, spectrum: Spectrum | None
) -> Iterator[Window]:
    for block in with_progress(recording.blocks, "samples", recording.length, len):
        if spectrum:
            spectrum.add(block)
        yield from demodulator.feed(block)
    yield from demodulator.finish()


def _report(summary: Summary) -> None:
    print("       LED  tone (Hz)  clock (ppm)    mean RSS       noise   lit")
    columns = (summary.tones, summary.clock_ppm, summary.rss, summary.noise, summary.lit)
    for led_id, tone, ppm, rss, noise, lit in zip(summary.led_ids, *columns, strict=True):
        clock = "-" if np.isnan(ppm) else f"{ppm:+.0f}"
        print(f"{led_id:>10}{tone:>11g}{clock:>13}{rss:>12.4g}{noise:>12.2g}{lit:>6.0%}")
    for text in islice(summary.findings.values(), _MAX_WARNINGS):
        warn(text)
    flaws, total = summary.flaws, summary.flaws.total()
    if count := flaws[Flaw.CLIPPED]:
        warn(f"{count} of {total} windows are clipped or flat, and have no RSS; {CLIPPING_REMEDY}")
    if count := flaws[Flaw.LOST]:
        warn(f"{count} of {total} windows have lost samples, and have no RSS")
    if summary.read.any() and not summary.found.any():
        warn("no tone was found; check the sample rate, the channel and the site's tone_hz")
