"""The spectrum of a recording, with the tones that were found in it."""

from pathlib import Path

import numpy as np

from ...signals.summary import Spectrum, Summary
from .canvas import figure, legend_below, plain_numbers

_MAX_LABELS = 40


def plot_spectrum(path: Path, spectrum: Spectrum, summary: Summary, rss_scale: float) -> None:
    hertz = spectrum.frequencies
    found = summary.found
    tones = summary.hertz
    amplitudes = np.maximum(rss_scale * spectrum.amplitudes, 1e-30)
    marks = np.where(found & (summary.rss > 0), summary.rss, np.interp(tones, hertz, amplitudes))
    margin = 0.06 * np.ptp(tones) + 10 * hertz[1]
    with figure(path, 2, 1, (10, 6.5)) as (whole, near):
        for axes in (whole, near):
            axes.semilogy(hertz, amplitudes, linewidth=0.7, label="spectrum")
            axes.plot(tones[found], marks[found], "o", c="C2", ms=5, label="tone found: mean RSS")
            if not found.all():
                axes.plot(tones[~found], marks[~found], "x", c="C3", ms=8, label="tone not found")
            axes.set(xlabel="frequency (Hz)", ylabel="amplitude (RSS)")
            axes.set_ylim(np.percentile(amplitudes, 5) / 3, 4 * amplitudes.max())
            plain_numbers(axes.yaxis)
            axes.grid()
        whole.set(xlim=(0, hertz[-1]), title=f"{found.sum()} of {len(found)} tones found")
        near.set(xlim=(tones.min() - margin, tones.max() + margin), title="The tones, by LED id")
        for led_id, *place in zip(summary.led_ids, tones, marks, strict=True):
            if len(tones) <= _MAX_LABELS:
                near.annotate(led_id, place, (0, 10), textcoords="offset points", ha="center")
        legend_below(near, 3)
