"""What an installer should know of a calibration: each LED's fit, and what looks wrong."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..model.site import Receiver
from .calibrate import Calibration
from .survey import ENOUGH_PLACES

_FEW_PLACES = 5
_MOST_ROWS = 5
_FLATTEST_ORDER = 0.3  # a bare LED has 1
_FAR = 0.3  # m
_POOR_MISFIT = 2.5  # times the median LED's


class LedFit(NamedTuple):
    """One LED. `misfit` is the held-out RMS error over its RMS reading."""

    led_id: int
    vap: str
    lit_places: int
    power: float
    lambertian_order: float
    offset: float
    moved_m: float
    turned_deg: float
    misfit: float


def led_fits(result: Calibration) -> list[LedFit]:
    survey, leds, start = result.survey, result.site.leds, result.start.leds
    receiver, names = result.site.receiver, list(result.site.vaps)
    lit = survey.rss - leds.offset[survey.led] > 3 * result.site.noise_variance[survey.led] ** 0.5
    if receiver.rss_floor is not None:
        lit &= survey.rss > receiver.rss_floor
    seen = np.unique(np.stack([survey.led, survey.place[survey.frame]])[:, lit], axis=1)
    error, energy = (
        np.bincount(survey.led, values**2, len(leds))
        for values in (survey.rss - result.predicted, survey.rss)
    )
    columns = (
        leds.ids,
        np.array(names)[leds.vap],
        np.bincount(seen[0], minlength=len(leds)),
        leds.power,
        leds.order,
        leds.offset,
        np.linalg.norm(leds.position - start.position, axis=1),
        np.degrees(np.arccos((leds.direction * start.direction).sum(axis=1).clip(-1, 1))),
        np.sqrt(np.divide(error, energy, out=np.full(len(leds), np.nan), where=energy > 0)),
    )
    return [LedFit(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]


def warnings_of(result: Calibration) -> list[str]:
    """Those on the survey come first, since they may be the cause of those on the LEDs."""
    return [*_survey_warnings(result), *_led_warnings(result)]


def _survey_warnings(result: Calibration) -> Iterator[str]:
    survey, receiver = result.survey, result.site.receiver
    for row in result.blunders[:_MOST_ROWS].tolist():
        x, y, _ = survey.base[row].tolist()
        yield (
            f"The light at x = {x:g}, y = {y:g} is that of a place {result.headed_errors[row]:.2f} "
            "m away. Mend or remove that row, and calibrate again"
        )
    if survey.places < ENOUGH_PLACES:
        yield (
            f"{survey.places} places are too few to tell the error to expect, so the covariance "
            f"is widened. Survey {ENOUGH_PLACES} or more"
        )
    if not survey.has_heading and _turns_with_the_base(receiver):
        yield "The photodiode is off centre or tilted, and the survey has no yaw. Add that column"
    if np.median(result.site.leds.order) < _FLATTEST_ORDER:
        yield "The readings vary less than light does. RSS must be linear, not in dB"
    if survey.unknown_ids:
        ids = ", ".join(map(str, survey.unknown_ids))
        yield f"LED {ids} is in the survey and not in the site. Add it to map.vaps"
    lowest = survey.rss.min()
    if receiver.rss_floor is None and lowest and np.mean(survey.rss == lowest) > 0.05:
        yield f"Many readings are exactly {lowest:g}. Set receiver.rss_floor to it"
    if (missed := np.mean(np.isinf(result.errors))) > 0.1:
        yield f"{missed:.0%} of the survey gives no fix. Check the bounds and the truth"


def _turns_with_the_base(receiver: Receiver) -> bool:
    return (
        max(math.hypot(*receiver.mount_position[:2]), math.hypot(*receiver.normal_in_base[:2]))
        > 0.02
    )


def _led_warnings(result: Calibration) -> Iterator[str]:
    fits = led_fits(result)
    typical = np.median([fit.misfit for fit in fits if fit.lit_places] or [np.inf])
    for index, fit in enumerate(fits):
        name = f"LED {fit.led_id} ({fit.vap})"
        if index in result.swapped:
            other, mutual = fits[result.swapped[index]], result.swapped.get(result.swapped[index])
            what = "looks swapped with" if mutual == index else "seems to be the lamp of"
            yield (
                f"{name} {what} LED {other.led_id} ({other.vap}), and was fitted at that lamp's "
                "place. Check led_ids"
            )
        elif fit.lit_places < _FEW_PLACES:
            yield (
                f"{name} was hardly seen: lit at {fit.lit_places} places. Check that it works, and "
                "survey under it"
            )
        elif fit.moved_m > _FAR:
            yield f"{name} is far from its mapped place, by {fit.moved_m:.2f} m. Measure it"
        elif fit.misfit > max(_POOR_MISFIT * typical, 0.2):
            yield f"{name} fits poorly, {fit.misfit:.0%} off. Check its id, place and shade"
