"""The screen that `vlc-loc watch` shows."""

import math

import numpy as np
from rich import box
from rich.console import Group
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from ..formats.sites.site_file import Setup
from ..model.codes import Codes
from ..model.comparison import compared
from ..model.frame import Fix, Frame
from ..model.health import listed
from ..signals.findings import rate_text, unknown_tones
from ..signals.meter import Levels, Meter
from ..views import Estimator

_LAMPS_FOR_A_FIX = 3
_MAX_UNKNOWN = 5
_OTHER_LINES = 12  # that the screen needs besides the lamps' rows
_MIN_ROWS = 4
_BAR_WIDTH = 16


class Dashboard:
    """It shows a position only if the site `is_calibrated`: else its powers are guesses."""

    def __init__(self, setup: Setup, is_calibrated: bool, device: str, meter: Meter) -> None:
        self._site = setup.site
        self._codes = Codes(setup.site)
        self._device, self._meter = device, meter
        self._estimator = None
        if is_calibrated:
            self._estimator = Estimator(setup.site, setup.method, setup.estimator)

    def drawn(self, fault: str, height: int) -> Group:
        """`fault` is why no samples come, and `height` is the terminal's, in lines."""
        if fault:
            return Group(Text(f"No samples from {fault}. Trying again.", "red"))
        if not self._meter.windows:
            return Group(Text(f"Listening to {self._device}. Ctrl-C ends this."))
        newest = self._meter.windows[-1]
        levels = self._meter.levels()
        frame = Frame(newest.middle, self._meter.demodulator.led_ids, newest.rss)
        fix = self._estimator.locate(frame) if self._estimator else None
        advice = [
            Text(f"{text[0].upper()}{text[1:]}.", "yellow") for text in self._meter.troubles()
        ]
        rows = max(height - _OTHER_LINES - 2 * len(advice), _MIN_ROWS)
        lamps = self._lamps(levels, self._shares(frame, fix), rows)
        return Group(self._overview(fix), lamps, *(advice or [_next_step(levels, fix)]))

    def _overview(self, fix: Fix | None) -> Table:
        meter = self._meter
        demodulator = self._meter.demodulator
        search = demodulator.search
        rate = f"{demodulator.stated_rate:g} samples a second, as stated"
        if search.association.strongest and not search.likely_rate:
            rate = f"{rate_text(demodulator)}, going by the lamps"
        unknown = np.zeros(0) if demodulator.is_clipping else unknown_tones(demodulator).hertz
        lines = {
            "Receiver": self._device,
            "Rate": rate,
            "Headroom": _headroom_text(meter),
            "Unknown tones": listed(f"{each:.0f} Hz" for each in unknown[:_MAX_UNKNOWN]) or "none",
            "Position": _position_text(fix),
        }
        table = Table.grid(padding=(0, 2))
        for name, text in lines.items():
            table.add_row(Text(name, "bold"), Text(text))
        return table

    def _shares(self, frame: Frame, fix: Fix | None) -> dict[int, float]:
        """Each code's reading over what the site expects at the fix."""
        if not fix or not (light := compared(self._site, self._codes, frame, fix)):
            return {}
        codes = self._site.codes[light.leds].tolist()
        columns = zip(codes, light.measured, light.expected, strict=True)
        return {code: measured / expected for code, measured, expected in columns if expected > 0}

    def _lamps(self, levels: Levels, shares: dict[int, float], most: int) -> Table:
        demodulator = self._meter.demodulator
        rss = np.nan_to_num(levels.rss)
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        for heading in ("LED", "tone Hz", "RSS", "", "SNR dB", "clock ppm"):
            table.add_column(heading, justify="right")
        if self._estimator:
            table.add_column("of expected", justify="right")
        if len(rss) > most:
            table.caption = f"the brightest {most} of {len(rss)}"
        lit = levels.lit
        snr = levels.snr_db
        ppm = demodulator.clock_ppm
        for row in np.sort(np.argsort(-rss, kind="stable")[:most]):
            led_id = int(demodulator.led_ids[row])
            names = str(led_id), f"{demodulator.tones[row]:g}"
            if not lit[row]:
                state = "not read" if np.isnan(levels.rss[row]) else "not heard"
                table.add_row(*names, state, style="dim")
                continue
            bar = ProgressBar(rss.max(), rss[row], _BAR_WIDTH, finished_style="bar.complete")
            figures = [f"{snr[row]:.0f}", f"{ppm[row]:+.0f}"]
            if led_id in shares:
                figures.append(f"{shares[led_id]:.0%}")
            table.add_row(*names, f"{rss[row]:.3g}", bar, *figures)
        return table


def _headroom_text(meter: Meter) -> str:
    if not meter.extremes:
        return "unknown"
    span = "samples run from {:.4g} to {:.4g}".format(*meter.extremes)
    if math.isnan(meter.headroom_db):
        return f"unknown without --clip-levels; {span}"
    return f"{meter.headroom_db:.0f} dB; {span}"


def _position_text(fix: Fix | None) -> str:
    if fix is None:
        return "needs a calibrated site"
    if fix.position is None:
        return f"none: {fix.reason.value}"
    reason = f" ({fix.reason.value})" if fix.reason.value else ""
    return "x {:.2f}  y {:.2f}  z {:.2f} m".format(*fix.position) + f", ± {fix.sigma:.2f} m{reason}"


def _next_step(levels: Levels, fix: Fix | None) -> Text:
    """For a signal with nothing wrong."""
    heard = np.count_nonzero(levels.lit)
    if heard < _LAMPS_FOR_A_FIX:
        step = "A position needs three: switch on the others, or move under them."
    elif fix is None:
        step = "Next, keep this gain, record a drive, and run vlc-loc map or calibrate on it."
    elif fix.position is None:
        step = "They give no position here. If the gain or a lamp has changed, calibrate again."
    else:
        step = "Next, start the nodes with receiver.launch.xml."
    return Text(f"The signal is good, from {heard} of {len(levels.rss)} lamps. {step}", "green")
