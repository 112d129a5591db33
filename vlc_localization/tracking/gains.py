"""The lamps' gains as states. Only the brightest hold a place, so the cost does not grow."""

import math
from collections.abc import Callable

import numpy as np

from ..model.consistency import DECISIVE, Consistency
from ..model.light_changes import LASTING, sudden_change
from ..model.site import Site
from ..model.types import Array
from .bank import Bank
from .state import COMMON_GAIN, FADING, FIRST_LAMP, MODES

_PLACES, _WANTED = 24, 18
_STEADY, _STEADY_TOGETHER = 0.01, 0.02  # sigmas of log gain under lamps that are as calibrated
_UNSTEADY, _UNSTEADY_TOGETHER = 0.15, 0.3  # and under those that are not
_TREND_TIME = 4.0  # s
_AGEING = 1e-4  # sigma after a second, in steady light
_UNKNOWN_GAIN, _UNKNOWN_FADE = 1.5, 0.1  # of the common gain, under `unknown_gain`
_LOST_SIGHT = 0.3  # the most that changes in view put a lamp out of view in doubt
_FEWEST_AT_ONCE = 3  # VAPs; a shadow seldom dims so many in part


def state_size(site: Site) -> int:
    return FIRST_LAMP + min(len(site.leds), _PLACES)


class Gains:
    """A lamp's log gain is the common one plus its own. A lamp out of view keeps its own."""

    def __init__(
        self, bank: Bank, site: Site, log_gain: Array, variance: Array, unknown_gain: bool
    ) -> None:
        self._bank, self._site, self._unknown_gain = bank, site, unknown_gain
        common = float(np.median(log_gain))
        self._own, self._variance = log_gain - common, variance + _STEADY**2
        self._met = variance > 0
        # How much the light has changed in all; and that, and the common gain, when each lamp left.
        self._unrest, self._on_leaving = 0.0, np.tile([0.0, common], (len(site.leds), 1))
        self._place = np.full(len(site.leds), -1)
        self._holder = np.full(bank.size - FIRST_LAMP, -1)
        self._recent = np.full(bank.size - COMMON_GAIN, np.nan)  # the gains, averaged over time
        self._lasting = Consistency(len(site.leds))
        together = np.where(FADING, _UNSTEADY_TOGETHER, _STEADY_TOGETHER)
        bank.reset(COMMON_GAIN, common, np.maximum(together, _UNKNOWN_GAIN * unknown_gain) ** 2)

    def admit(self, leds: Array, level: Array) -> None:
        """Give the brightest of a frame's LEDs a place, at the cost of the dimmest."""
        places = self._place[leds]
        if places.min() >= 0:
            return
        wanted = np.argsort(-level)[: _WANTED if len(self._place) > _PLACES else None]
        new = leds[wanted[places[wanted] < 0]]
        if not new.size:
            return
        light = np.where(self._holder < 0, -np.inf, -1e9)
        light[places[places >= 0]] = level[places >= 0]
        free = np.argsort(light, kind="stable")[: len(new)]
        self._store()
        # Where the lamps that were met differ from the site, the next will too.
        spread = float(np.mean(self._own[self._met] ** 2)) if self._met.any() else 0.0
        unrest, common = (self._now() - self._on_leaving[new]).T
        since = np.minimum(unrest + common**2, _LOST_SIGHT**2)
        variance = self._variance[new] + np.where(self._met[new], since, np.maximum(since, spread))
        variance = variance + np.outer(FADING, ~self._met[new]) * _UNSTEADY**2
        self._place[self._holder[free][self._holder[free] >= 0]] = -1
        self._holder[free], self._place[new] = new, free
        self._recent[1 + free] = np.nan
        self._bank.reset(FIRST_LAMP + free, self._own[new], variance)

    def holds(self, leds: Array) -> Array:
        return self._place[leds] >= 0

    def slope(self, leds: Array) -> tuple[Array, Array]:
        """The log gains of some LEDs are `state @ matrix + constant`: (N, L) and (L,)."""
        places, matrix = self._place[leds], np.zeros((self._bank.size, len(leds)))
        matrix[FIRST_LAMP + places, np.arange(len(leds))] = 1
        matrix[COMMON_GAIN] = 1
        return matrix, self._own[leds] * (places < 0)

    def age(self, seconds: float) -> None:
        # A fade goes on as it has gone of late, in the filters that expect one.
        gains = self._bank.mean[COMMON_GAIN:]
        self._recent = np.where(np.isnan(self._recent), gains, self._recent)
        trend = (gains - self._recent) * -math.expm1(-seconds / _TREND_TIME)
        self._recent += trend
        self._bank.means[FADING, COMMON_GAIN] += trend[0]
        self._bank.means[MODES.fade > 0, FIRST_LAMP:] += trend[1:]
        own = (MODES.fade**2 + _AGEING**2) * seconds
        self._bank.variances[:, FIRST_LAMP:] += own[:, None]
        self._unrest += 4 * float(self._bank.weights @ own)
        together = (MODES.fade_together**2 + (2 * _AGEING) ** 2) * seconds
        together += self._unknown_gain * _UNKNOWN_FADE**2 * seconds
        self._bank.variances[:, COMMON_GAIN] += together

    @property
    def held(self) -> Array:
        """The LEDs that have a place."""
        return self._holder[self._holder >= 0]

    def changed(self, leds: Array, odd: Array, lit: Array, seconds: float) -> Array:
        """The LEDs whose gains may have jumped, as against shadows, given the `odd` readings.

        Many VAPs at once are a dimmer. One is a shadow, until it has lasted.
        """
        self._lasting.weigh(leds, np.where(odd, 1, -2) * DECISIVE * min(seconds / LASTING, 0.4))
        if not np.count_nonzero(odd):
            return leds[:0]
        vaps = self._site.leds.vap
        many = min(max(math.ceil(len(set(vaps[leds[lit]].tolist())) / 2), 2), _FEWEST_AT_ONCE)
        if len(set(vaps[leds[odd]].tolist())) >= many:
            return self.held
        return leds[odd & self._lasting.failed[leds]]

    def reopen(self, changed: Array) -> Callable[[], None]:
        """Allow for a sudden change of some LEDs. Gives a way to undo it."""
        bank, places = self._bank, FIRST_LAMP + self._place[changed]
        before = bank.covariances.copy(), self._recent, self._unrest
        self._lasting.clear(changed)
        self._recent = np.full_like(self._recent, np.nan)
        self._unrest += _LOST_SIGHT**2 * (len(changed) == len(self.held))
        bank.covariances[:, places[:, None], places] += sudden_change(self._site.leds.vap[changed])

        def undo() -> None:
            bank.covariances, self._recent, self._unrest = before

        return undo

    def learnt(self) -> tuple[Array, Array, Array]:
        """Each lamp's log gain and its variance, and whether it has been met."""
        self._store()
        mean, covariance = self._bank.mixture()
        variance, held = self._variance + covariance[COMMON_GAIN, COMMON_GAIN], self._holder >= 0
        variance[self._holder[held]] += 2 * covariance[COMMON_GAIN, FIRST_LAMP:][held]
        return self._own + mean[COMMON_GAIN], variance.clip(1e-8), self._met

    def _store(self) -> None:
        mean, covariance = self._bank.mixture(slice(FIRST_LAMP, None))
        held = self._holder >= 0
        leds = self._holder[held]
        self._own[leds], self._variance[leds] = mean[held], covariance.diagonal()[held]
        self._met[leds], self._on_leaving[leds] = True, self._now()

    def _now(self) -> Array:
        return np.array([self._unrest, self._bank.mean[COMMON_GAIN]])
