"""A receiver that smooths its readings gives a blend of the light now and its last reading."""

import math
from typing import NamedTuple

import numpy as np

from ..model.types import Array
from .measurement import Measurement, Prediction
from .state import LOW_PASS

# The blend also shrinks any lasting error of the model, which is no evidence of a filter. So such
# a hypothesis must expect this share of the last reading's noise variance on top of the new one's.
_HANDICAP = 0.2


class LastReadings(NamedTuple):
    """Of the L lamps in view."""

    values: Array  # (L,): in sigmas of the present frame's noise
    age: Array  # (L,): s; infinite for a lamp that has never been read


class ReadingHistory:
    """The last signal of each of the site's LEDs, and when it was read."""

    def __init__(self, leds: int) -> None:
        self._signals, self._read_at = np.zeros(leds), np.full(leds, -math.inf)

    def exchange(self, measurement: Measurement, now: float) -> LastReadings:
        """Keep a frame's readings, and return those that they replace."""
        lamps, is_read = measurement.lamps, measurement.is_read
        last = LastReadings(self._signals[lamps] / measurement.sigma, now - self._read_at[lamps])
        self._signals[lamps[is_read]] = measurement.signal[is_read]
        self._read_at[lamps[is_read]] = now
        return last


def low_passed(prediction: Prediction, states: Array, last: LastReadings) -> Prediction:
    """Through a first-order filter with the time constants of states (K, N)."""
    time_constant = states[:, LOW_PASS].clip(0)
    if not time_constant.any():
        return prediction
    span = time_constant + last.age
    kept, gap = time_constant / span, last.values - prediction.light
    jacobian = prediction.jacobian * (1 - kept)[..., None]
    jacobian[..., LOW_PASS.start] = gap * (1 - kept) / span * (time_constant > 0)
    return prediction._replace(
        light=prediction.light + kept * gap,
        jacobian=jacobian,
        shadowed=prediction.shadowed + kept * (last.values - prediction.shadowed),
        noise_variance=prediction.noise_variance * (1 + _HANDICAP * kept**2),
    )
