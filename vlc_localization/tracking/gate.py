"""Which readings of a frame the filters may use."""

import numpy as np

from ..model.types import Array
from .bank import Bank
from .state import COMMON_GAIN, FASTEST_FADE, PUSHED

GATE = 3.7**2  # chi-square of one reading: 1 in 5,000 is set aside wrongly
_DARK_SIGMAS = 2.0
_HIDDEN_SIGMAS = 3.0  # noise alone lifts a hidden lamp over this once in 700 frames


def hidden_leds(bank: Bank, gradient: Array, innovation: Array, level: Array) -> Array:
    """Unlit LEDs that no error of the pose explains. A gain would have to fall for ever."""
    by_pose, prior = gradient[:COMMON_GAIN], bank.covariances[PUSHED, :COMMON_GAIN, :COMMON_GAIN]
    variance = 1 + (by_pose * (prior @ by_pose)).sum(axis=0)
    return (level < _HIDDEN_SIGMAS) & (innovation < -np.sqrt(GATE * variance))


def gated(
    bank: Bank, gradient: Array, innovation: Array, level: Array, held: Array, hidden: Array
) -> Array:
    """Drop the worst reading until the rest agree with each other and with the loosest filters."""
    prior = bank.covariances[PUSHED] + bank.covariances[FASTEST_FADE] * (
        bank.weights[FASTEST_FADE] > 1e-20
    )
    some = (held & ~hidden).nonzero()[0]
    surprise = gradient[:, some]
    good, dark = (innovation**2 < 4 * GATE) & ~hidden, level[some] < _DARK_SIGMAS
    precision = np.linalg.inv(surprise.T @ prior @ surprise + np.eye(len(some)))
    kept, innovation = np.ones(len(some), bool), innovation[some]
    while kept.any():
        surprise = (precision @ innovation) ** 2 / np.maximum(precision.diagonal(), 1e-12) * kept
        if surprise.max() < GATE:
            break
        # An LED that reads no light at all is the likelier culprit.
        worst = (surprise * np.where(dark & (surprise > GATE), 1e6, 1)).argmax()
        kept[worst] = False
        precision = (
            precision - np.outer(precision[worst], precision[worst]) / precision[worst, worst]
        )
    # With several lamps out, the faint ones may be out too, and would pass the gate.
    several = np.count_nonzero(dark & ~kept) + np.count_nonzero(hidden) > 1
    good[some] = kept & ~dark if several else kept
    return good
