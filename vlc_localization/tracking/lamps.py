"""Which lamps have states, and what has been learnt of those that have gone out of view."""

import numpy as np

from ..model.channel import Light
from ..model.readings import LIT_SIGMAS, Readings, signal_over_noise
from ..model.types import Array
from .assumptions import Assumptions
from .mixture import Mixture
from .state import COMMON_GAIN, MODEL_ERRORS, OWN_GAINS, POSITION

_BRIGHTER = 1.5  # a lamp takes the place of one that it outshines by this
_MIN_GAIN = 0.02  # keeps ratios finite
_FORGOTTEN = 0.2  # of a lamp's difference from the others, by the time that it is seen again


class Lamps:
    """`in_view` (L,) are indices of the site's LEDs, in the order of their states.

    A lamp's `share` is its gain over the common one, less one.
    """

    def __init__(self, assumed: Assumptions) -> None:
        self._assumed, self._site = assumed, assumed.site
        self.shares = np.zeros(len(assumed.site.leds))
        self.share_variances = np.full(len(self.shares), np.nan)  # NaN until a lamp has been seen
        self._show(np.arange(assumed.lamps))

    def follow(self, mixture: Mixture, readings: Readings) -> None:
        """Give states to the brightest lamps, as read or as the best hypothesis expects them."""
        if len(self.in_view) == len(self.shares):
            return
        others = np.setdiff1d(readings.leds, self.in_view, assume_unique=True)
        brightness = self._brightness(mixture[0], readings, np.append(self.in_view, others))
        inside, outside = np.split(brightness, [len(self.in_view)])
        count = min(len(inside), len(outside))
        slots, newcomers = inside.argsort()[:count], (-outside).argsort()[:count]
        swapped = outside[newcomers] > _BRIGHTER * inside[slots]
        if swapped.any():
            self.store(mixture[0])
            in_view = self.in_view.copy()
            in_view[slots[swapped]] = others[newcomers[swapped]]
            self._show(in_view)
            self.load(mixture, slots[swapped])

    def store(self, best: Mixture) -> None:
        """Note the gains of the lamps in view."""
        common = max(best.mean[COMMON_GAIN.start], _MIN_GAIN)
        self.shares[self.in_view] = best.mean[OWN_GAINS] / common
        self.share_variances[self.in_view] = best.variances[OWN_GAINS] / common**2

    @property
    def are_seen(self) -> Array:
        """Whether (S,) anything is known of each of the site's LEDs."""
        return ~np.isnan(self.share_variances)

    def log_gains(self, best: Mixture) -> tuple[Array, Array]:
        """The log gain (S,) of each of the site's LEDs, and its variance."""
        self.store(best)
        common = max(best.mean[COMMON_GAIN.start], _MIN_GAIN)
        ratios = np.maximum(1 + self.shares, _MIN_GAIN)
        spread = np.mean(np.square(self.shares[self.in_view]))
        variances = np.where(self.are_seen, self.share_variances / ratios**2, spread)
        variances += best.variances[COMMON_GAIN] / common**2
        gains = common * ratios
        variances[self.in_view] = gain_covariance(best).diagonal() / gains[self.in_view] ** 2
        return np.log(gains), variances

    def load(self, mixture: Mixture, slots: Array, forgotten: float = _FORGOTTEN) -> None:
        """Start the states of some lamps. A new one may differ as much as the others do."""
        leds, common = self.in_view[slots], mixture.mean[:, COMMON_GAIN]
        prior, states = self._assumed.prior, np.arange(mixture.mean.shape[1])
        spread = np.mean(np.square(mixture.mean[:, OWN_GAINS]), axis=1, keepdims=True)
        unseen = spread + (common * prior.sigma[OWN_GAINS][slots]) ** 2
        seen = common**2 * (self.share_variances[leds] + (forgotten * self.shares[leds]) ** 2)
        variance = np.where(np.isnan(seen), unseen, seen + forgotten**2 * spread)
        mixture.reset(states[OWN_GAINS][slots], common * self.shares[leds], np.sqrt(variance))
        mixture.reset(states[MODEL_ERRORS][slots], 0.0, 1.0)
        mixture.outliers[:, slots] = mixture.outliers.mean(axis=1, keepdims=True)

    def _show(self, in_view: Array) -> None:
        self.in_view, self.leds = in_view, self._site.leds.take(in_view)

    def _brightness(self, best: Mixture, readings: Readings, index: Array) -> Array:
        """In sigmas of the noise. A reading within the noise counts as none.

        Else dark lamps would swap at every frame, and each swap adds to a gain's variance.
        """
        site, read = self._site, np.zeros(len(self.shares))
        read[readings.leds] = signal_over_noise(site, readings)
        light = Light(
            site.leds.take(index), site.receiver, best.mean[POSITION], site.receiver.upright
        )
        expected = best.mean[COMMON_GAIN] * light.signal / np.sqrt(site.noise_variance[index])
        return np.maximum(read[index] * (read[index] > LIT_SIGMAS), expected)


def gain_covariance(best: Mixture) -> Array:
    """That (L, L) of the gains of the lamps in view."""
    rows = best.covariance[COMMON_GAIN] + best.covariance[OWN_GAINS]
    return rows[:, COMMON_GAIN] + rows[:, OWN_GAINS]
