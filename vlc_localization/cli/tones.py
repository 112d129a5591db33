"""`vlc-loc tones`: give each LED a frequency that a receiver can tell from the others."""

import argparse

from ..formats.sites.site_file import SiteFile
from ..model.types import InputError
from ..signals.settings import SAMPLE_RATES, WINDOWS, DemodulatorSettings
from ..signals.tones import UNNOTICED_HZ, USABLE_BAND, plan_tones
from .arguments import add_output, add_site, check_site_output, number, warn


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


def run(arguments: argparse.Namespace) -> None:
    file = SiteFile(arguments.site)
    check_site_output(arguments, file.file.path)
    rate, low, ids = arguments.sample_rate, arguments.lowest, file.site.leds.ids.tolist()
    window = arguments.window or DemodulatorSettings.among(file.parameters).window
    high = min(arguments.highest or USABLE_BAND * rate, rate / 2)
    if high <= low:
        raise InputError(
            f"no tone fits above {low:g} Hz and under {high:g} Hz, at {rate:g} samples a second. "
            "Raise --sample-rate or --highest; or lower --lowest, and risk visible flicker"
        )
    tones, capacity = plan_tones(len(ids), rate, window, (low, high))
    changes = {
        f"map.leds.{led}.tone_hz": tone for led, tone in zip(ids, tones.tolist(), strict=True)
    }
    changes |= {"sample_rate": rate, "window": window}
    file.write_changed(arguments.output, changes, "Tones chosen by vlc-loc tones.")
    print("       LED  tone (Hz)")
    for led_id, tone in zip(ids, tones, strict=True):
        print(f"{led_id:>10}{tone:>11.0f}")
    print(
        f"{capacity} lamps fit from {low:g} to {high:g} Hz in windows of {window:g} s, and the "
        f"site has {len(ids)}; wrote {arguments.output}"
    )
    if tones[0] < UNNOTICED_HZ:
        warn(f"under {UNNOTICED_HZ:g} Hz, IEEE 1789 limits how deeply a lamp may be modulated")
