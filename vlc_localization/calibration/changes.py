"""Where the light of a new log is not what a fitted site predicts, whatever the lamps' powers."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..model.channel import Light
from ..model.site import Site
from ..model.types import Array
from .problem.fit import Fit
from .problem.light_factor import scene_of
from .problem.measurements import Measurements

_BRIGHT = 0.15  # of a lamp's brightest reading
_LEADING = 0.5  # of a frame's brightest light: a fainter lamp's power is lost in the model's errors
_MIN_GAIN = 0.02  # in its logarithm: a smaller one may be the path's error, and does no harm
_GATE = 4.0  # sigmas
_MIN_CHANGE = 0.2  # of the light
_FAINT = 0.02  # of a frame's light: a smaller change hardly moves a pose
_RUN = 5  # readings of a lamp, of which most must have changed: a passer-by hides fewer


def _bright_medians(seen: Measurements, values: Array, count: int) -> Array:
    """The median (L,) of `values` (R,) over each LED's bright readings; NaN if it has none.

    A reading in a shadow is not bright, so no shadow moves it.
    """
    light, medians = seen.above_dark(), np.full(count, np.nan)
    for led, rows in enumerate(seen.of_each_led(count)):
        bright = rows[light[rows] > _BRIGHT * light[rows].max(initial=0)]
        if len(bright):
            medians[led] = np.median(values[bright])
    return medians


def _passed(seen: Measurements, signal: Array, count: int) -> Array:
    """Which lamps (L,) should be among the brightest somewhere, by their `signal` (R,)."""
    brightest = np.zeros(len(seen.tilt))
    np.maximum.at(brightest, seen.frame, signal)
    return np.bincount(seen.led, signal > _LEADING * brightest[seen.frame], count) > 0


def with_median_gains(fit: Fit) -> Fit:
    """With the gain that each lamp's bright readings show. Lamps far from the log get the usual."""
    seen = fit.light.seen
    signal = fit.predicted - fit.leds.offset[seen.led]
    logs = np.log(fit.above_dark().clip(1e-300) / signal.clip(1e-300))
    gains = _bright_medians(seen, logs, len(fit.leds))
    if not (known := _passed(seen, signal, len(gains)) & np.isfinite(gains)).any():
        return fit
    gains += fit.state["all_gain"] + fit.state["gain"]
    usual = np.array([np.median(gains[known])])
    own, usual = (x * (np.abs(x) > _MIN_GAIN) for x in (np.where(known, gains - usual, 0), usual))
    return replace(fit, state=fit.state | {"gain": own, "all_gain": usual})


def changed_light(site: Site, fit: Fit) -> Array:
    """By what share of its frame's light each of the fit's readings (R,) has changed, if at all."""
    seen, scene = fit.light.seen, scene_of(fit.light.model, fit.light.seen, fit.state)
    light = Light(site.leds.take(seen.led[:, None]), site.receiver, scene.position, scene.normal)
    signal, sigma = (
        light.signal[:, 0],
        0.0 if light.model_sigma is None else light.model_sigma[:, 0],
    )
    variance = site.noise_variance[seen.led] + (site.receiver.relative_noise * signal) ** 2
    change = np.abs(fit.light.floored(seen.rss) - fit.light.floored(light.rss[:, 0]))
    share = change / (np.bincount(seen.frame, signal)[seen.frame] + 1e-300)
    is_off = change > np.maximum(_GATE * np.sqrt(variance + sigma**2), _MIN_CHANGE * signal)
    is_off &= share > _FAINT
    for rows in seen.of_each_led(len(site.leds)):
        is_off[rows] &= ndimage.median_filter(is_off[rows], _RUN, mode="constant")
    return np.minimum(share, 1) * is_off
