"""Two states for each lamp: its gain, and the error of the model at the robot's place.

Only the brightest lamps hold a slot in the filters, so the cost does not grow with the site.
"""

import math

import numpy as np

from ..estimation.prior import Gains
from ..model.light_changes import GAIN_RANGE
from ..model.site import Site
from ..model.types import Array
from .bank import MIXING_PERIOD, Bank
from .misfit import Misfit
from .state import COMMON_GAIN, FADING, FIRST_LAMP, MODES

_SLOTS, _WANTED = 20, 16
_STEADY, _STEADY_TOGETHER = 0.01, 0.02  # sigmas of log gain under lamps that are as calibrated
_AGEING = 1e-4  # and its change after a second, in steady light
_FADES = np.array([MODES.fade**2 + _AGEING**2, MODES.fade_together**2 + 4 * _AGEING**2])
_CREEP = 20.0  # reaches in which gains may move by the site's doubt
_UNKNOWN_GAIN, _UNKNOWN_FADE = 1.5, 0.1  # of the common gain, under `unknown_gain`
_LOST_SIGHT = 0.3  # the most that changes in view put a lamp out of view in doubt
_DIMMER = 0.6  # sigma of a sudden change of the common log gain
_ZONE = 3.0  # m over which lamps are switched together. Such a change looks much like a move
_ALONE = 0.6  # the change of one VAP alone, as a share of its zone's
_GUESSED = 0.04  # sigma of a gain that is taken from one reading
_TREND_TIME = 4.0  # s over which a fade is taken to go on
_FASTEST_FADE = 0.03  # in log gain a second; what is faster is a sudden change
_ERROR_TIME = 60.0  # s over which the model's error changes at one place
_LEAST_CHANGE = 0.05  # the share of that error by which it is aged at a time
_VAGUE = 0.05  # gains are lent if they are this unsure, or differ surely from the site's


def state_size(site: Site) -> int:
    return FIRST_LAMP + 2 * min(len(site.leds), _SLOTS)


class Lamps:
    """A lamp's log gain is the common one plus its own. A lamp out of view keeps its own.

    The model's error is in sigmas, so that each frame can scale it by that place's doubt.
    """

    def __init__(self, bank: Bank, site: Site, unknown_gain: bool) -> None:
        self.bank, self._leds, self._unknown_gain = bank, site.leds, unknown_gain
        count, self._slots = len(site.leds), (bank.size - FIRST_LAMP) // 2
        self._gains = slice(FIRST_LAMP, FIRST_LAMP + self._slots)
        self.first_error, self._errors = self._gains.stop, slice(self._gains.stop, None)
        self._own, self._variance = np.zeros(count), np.full(count, _STEADY**2)
        self.openings, self._doubt = 0, 0.0
        self._owed = 0.0, 0.0  # seconds and reaches by which the gains have yet to age
        self._slopes: tuple[bytes, Array] | None = None  # the last slots, and their matrices
        self._met = np.zeros(count, bool)
        # How much the light has changed in all; and that, and the common gain, when each lamp left.
        self._unrest, self._on_leaving = 0.0, np.zeros((count, 2))
        self._slot, self._holder = np.full(count, -1), np.full(self._slots, -1)
        self._recent = np.full(1 + self._slots, np.nan)  # the gains, averaged over time
        self._is_open = False  # to a change of the light, which the next frame will weigh
        bank.reset(COMMON_GAIN, 0.0, max(_STEADY_TOGETHER, _UNKNOWN_GAIN * unknown_gain) ** 2)

    @property
    def is_vague(self) -> bool:
        """Whether even the common gain is unknown."""
        return self._is_open or self.bank.covariances[0, COMMON_GAIN, COMMON_GAIN] >= _DIMMER**2

    @property
    def are_steady(self) -> bool:
        return bool(self.bank.weights.dot(FADING) < 0.5)

    def recall(self, log_gain: Array, variance: Array) -> None:
        """Take gains from before, where their variance is not zero."""
        self._met = variance > 0
        common = float(np.median(log_gain[self._met])) if self._met.any() else 0.0
        self._own, self._variance = (log_gain - common) * self._met, variance + _STEADY**2
        self._on_leaving[:, 1] = common
        self.bank.means[:, COMMON_GAIN] = common

    def allow_dimming(self) -> None:
        """Of all lamps alike, in the filters that expect the light to change."""
        self.bank.variances[:, COMMON_GAIN] += FADING * _DIMMER**2

    def reopen(self) -> None:
        """The light has changed: back to the site's in the steady filters, and any way in the rest.

        It takes effect in `admit`, when the lamps in view are known.
        """
        self._is_open, self._unrest = True, self._unrest + _LOST_SIGHT**2
        self.openings += 1

    def admit(self, leds: Array, level: Array) -> Array:
        """Give the brightest of a frame's LEDs a slot. Returns the slot of each, or −1."""
        slots = self._slot[leds]
        if np.count_nonzero(slots < 0):
            wanted = np.argsort(-level)[: _WANTED if len(self._slot) > _SLOTS else None]
            if (new := leds[wanted[slots[wanted] < 0]]).size:
                light = np.where(self._holder < 0, -np.inf, -1e9)
                light[slots[slots >= 0]] = level[slots >= 0]
                self._seat(new, np.argsort(light, kind="stable")[: len(new)])
                slots = self._slot[leds]
        if self._is_open:
            self._open()
        return slots

    def slopes(self, leds: Array, slots: Array) -> tuple[Array, Array, Array]:
        """Matrices (N, L) that take the state to the log gains, and to the errors, of some LEDs.

        Also what to add to the log gains (L,), for LEDs with no slot.
        """
        if self._slopes is None or self._slopes[0] != slots.tobytes():
            matrices, held = np.zeros((2, self.bank.size, len(leds))), (slots >= 0).nonzero()[0]
            matrices[0, COMMON_GAIN] = 1
            matrices[[[0], [1]], slots[held] + [[FIRST_LAMP], [self._errors.start]], held] = 1
            self._slopes = slots.tobytes(), matrices
        return self._slopes[1][0], self._slopes[1][1], self._own[leds] * (slots < 0)

    def guess(self, leds: Array, ratio: Array, level: Array) -> None:
        """Forget the gains of some lamps, but for one reading each: `ratio` times what was due."""
        held = (slots := self._slot[leds]) >= 0
        index, mean = FIRST_LAMP + slots[held], self.bank.mean
        own = (np.exp(mean[index]) * ratio[held]).clip(*GAIN_RANGE)
        self.bank.reset(index, np.log(own), _GUESSED**2 + np.maximum(level[held], 1) ** -2)
        self._recent[1 + slots[held]] = np.nan

    def forget(self, sigma: float) -> None:
        """Go back to the site's gains, give or take `sigma`, and any that all lamps share."""
        variance, self.openings = sigma**2 + _STEADY**2, 0
        self._own[:], self._variance[:], self._met[:] = 0.0, variance, False
        self._recent[:], self._unrest, self._on_leaving[:] = np.nan, 0.0, 0.0
        self.bank.reset(self._gains, 0.0, _STEADY**2)
        self.bank.covariances[:, self._gains, self._gains] += sigma**2 * self._zones()
        self.bank.reset(COMMON_GAIN, self.bank.mean[COMMON_GAIN], _DIMMER**2)
        self.bank.weights = MODES.share.copy()

    def age(self, seconds: float, metres: float, misfit: Misfit) -> None:
        bank, stop = self.bank, self._gains.stop
        change = self._owed[1] + metres / misfit.reach + seconds / _ERROR_TIME
        self._owed = seconds, change = self._owed[0] + seconds, change
        if seconds < MIXING_PERIOD and change < _LEAST_CHANGE and misfit.doubt == self._doubt:
            return
        # What was known of a small error says little of a larger one.
        kept, self._doubt = min((self._doubt + 1e-3) / (misfit.doubt + 1e-3), 1), misfit.doubt
        bank.decay(self._errors, kept * math.exp(-change))
        gains, self._owed = bank.mean[COMMON_GAIN:stop], (0.0, 0.0)
        if misfit.is_notable:
            # Gains that could fade would follow the site's errors. They only creep to their mean.
            own = together = np.full(len(bank.weights), misfit.doubt**2 * min(change, 1) / _CREEP)
            self._recent[:] = np.nan
        else:
            # A fade goes on as it has gone of late, in the filters that expect one.
            np.copyto(self._recent, gains, where=np.isnan(self._recent))
            trend = (gains - self._recent) * -math.expm1(-seconds / _TREND_TIME)
            self._recent += trend
            trend = trend.clip(-_FASTEST_FADE * seconds, _FASTEST_FADE * seconds)
            bank.means[FADING, COMMON_GAIN] += trend[0]
            bank.means[MODES.fade > 0, self._gains] += trend[1:]
            own, together = _FADES * seconds
        bank.variances[:, self._gains] += own[:, None]
        bank.variances[:, COMMON_GAIN] += together + self._unknown_gain * _UNKNOWN_FADE**2 * seconds
        self._unrest += 4 * float(bank.weights @ own)

    def lent(self) -> Gains | None:
        """The gains of the likeliest filter, for a frame's own fix; None if they are the site's."""
        bank, held = self.bank, self._holder >= 0
        every, best = slice(COMMON_GAIN, self._gains.stop), bank.weights.argmax()
        mean, spread = bank.means[best, every], bank.covariances[best, every, every]
        gains, variance = mean[0] + mean[1:], (spread.diagonal() + 2 * spread[0])[1:] + spread[0, 0]
        differs = (gains**2 > np.maximum(9 * variance, _STEADY**2)) | (variance > _VAGUE**2)
        if self._unknown_gain or not np.count_nonzero(
            differs & held if np.count_nonzero(held) else self._met
        ):
            return None
        spread = bank.mixture(every)[1]
        covariance = spread[1:, 1:] + (spread[0, 1:] + spread[0, 0]) + spread[1:, :1]
        leds, log_gain, variance = self._holder[held], self._own + mean[0], self._prior_variance()
        log_gain[leds], variance[leds] = gains[held], covariance.diagonal()[held]
        return Gains(log_gain, variance, leds, covariance[held][:, held])

    def in_view(self) -> Array:
        """The log gains of the lamps that hold a slot."""
        mean = self.bank.mean
        return mean[COMMON_GAIN] + mean[self._gains][self._holder >= 0]

    def own_variances(self) -> Array:
        """Of those log gains, without the part that all share."""
        return self.bank.weights.dot(self.bank.variances[:, self._gains])[self._holder >= 0]

    def learnt(self) -> tuple[Array, Array, Array]:
        """Each lamp's log gain and its variance, and whether it has been met."""
        self._store()
        mean, covariance = self.bank.mixture(slice(COMMON_GAIN, self._gains.stop))
        variance, held = self._variance + covariance[0, 0], self._holder >= 0
        variance[self._holder[held]] += 2 * covariance[0, 1:][held]
        return self._own + mean[0], variance.clip(1e-8), self._met

    def _open(self) -> None:
        bank, every = self.bank, slice(COMMON_GAIN, self._gains.stop)
        steady, change = (~FADING).nonzero()[0], self._zones()
        bank.weights, self._is_open = MODES.share.copy(), False
        self._recent[:] = np.nan
        bank.covariances[:, self._gains, self._gains] += MODES.switched[:, None, None] ** 2 * change
        bank.switch(0.0, 0.0, 1.0)  # a sudden change does not say whether the light goes on fading
        self.allow_dimming()
        if not self._unknown_gain:
            bank.means[steady, every] = bank.covariances[steady, every] = 0
            bank.covariances[steady, :, every] = 0
            bank.variances[steady, every] = [_STEADY_TOGETHER**2] + [_STEADY**2] * self._slots

    def _zones(self) -> Array:
        """How the gains of the lamps that hold a slot change together, when lamps are switched."""
        places, vaps = self._leds.position[self._holder], self._leds.vap[self._holder]
        apart = np.square(places[:, None] - places).sum(axis=2) / _ZONE**2
        return np.exp(-apart / 2) + _ALONE**2 * ((vaps[:, None] == vaps) + np.eye(self._slots) / 4)

    def _seat(self, new: Array, slots: Array) -> None:
        self._store()
        variance = self._prior_variance(new)
        self._slot[self._holder[slots][self._holder[slots] >= 0]] = -1
        self._holder[slots], self._slot[new] = new, slots
        self._recent[1 + slots] = np.nan
        self.bank.reset(FIRST_LAMP + slots, self._own[new], variance)
        self.bank.reset(self._errors.start + slots, 0.0, 1.0)

    def _prior_variance(self, leds: Array | slice = slice(None)) -> Array:
        """Of lamps with no slot. Where those that were met differ from the site, the next will."""
        spread = float(np.mean(self._own[self._met] ** 2)) if self._met.any() else 0.0
        unrest, common = (self._now() - self._on_leaving[leds]).T
        since = np.minimum(unrest + common**2, _LOST_SIGHT**2)
        return self._variance[leds] + np.where(self._met[leds], since, np.maximum(since, spread))

    def _store(self) -> None:
        mean, covariance = self.bank.mixture(self._gains)
        held = self._holder >= 0
        leds = self._holder[held]
        self._own[leds], self._variance[leds] = mean[held], covariance.diagonal()[held]
        self._met[leds], self._on_leaving[leds] = True, self._now()

    def _now(self) -> Array:
        return np.array([self._unrest, self.bank.mean[COMMON_GAIN]])
