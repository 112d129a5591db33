"""How far the light is from the site's, and how much of that repeats from frame to frame.

Both are learnt from each frame's own fix, so a track that is lost cannot blame the site.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..estimation.hypotheses import FAULT_COST, WORST_NOISE_SCALE
from ..estimation.prior import Gains
from ..estimation.readings import LIT_SIGMAS, Readings, signal_over_noise
from ..estimation.weighing import Weighed
from ..model.channel import Light
from ..model.consistency import DECISIVE
from ..model.health import Finding
from ..model.noise import misfit_scale
from ..model.site import Site
from ..model.types import Array
from .trust import Trust

_DOUBTS = np.array([0.0, 0.025, 0.04, 0.065, 0.1, 0.16, 0.25, 0.4])
_NOTABLE = 0.03
_UNSEEN = 2.2  # lamps err together, much as a move would make them, and that leaves no residual
_KNOWN_GAIN = 0.1  # a gain whose sigma is under this must hold, even if it is taken to fade
_MOST_MISFIT = 0.2  # of the light's energy; readings that fit worse are junk, or another site's
_CRAWL = 0.01  # m/s
_MOST_A_PLACE = 15.0
_AS_STATED = 2.0  # the score by which each new place favours a site that needs no doubt
_RISE_TIME, _FALL_TIME = 2.0, 30.0  # s in which light may go bad at one place, and be trusted again
_REACH = 0.5  # of the lamps' height: the way over which the model's error changes
_ROOM_REACHES = 3.0  # reflections change more slowly
_STEADY_REACHES = 3.0  # light that changes again sooner has not changed, but fits badly
_FIRST_SHARE, _FIRST_READINGS = 0.3, 10.0  # the prior on what repeats, and what that is worth
_UNSEEN_SHARE = 0.3
_KEPT_READINGS = 5000.0


class Misfit:
    """`doubt` is a factor on `misfit_scale`. `repeats` is a share of a reading's variance."""

    def __init__(self, site: Site) -> None:
        self._site, self._noise_scale = site, max(site.receiver.covariance_scale, 1.0)
        heights = np.abs(site.leds.position[:, 2] - site.bounds[:, 2].mean())
        self.scale = _REACH * max(float(np.median(heights)), 0.5)
        self._scores = np.where(_DOUBTS > 0, DECISIVE, 0.0)
        self._level = self.doubt = 0.0
        self.is_stirring, self.trust = False, Trust(site)
        self._settled: Array | None = None  # (2, S): log gains, and their variances
        self._openings, self._steady_for = -1, math.inf
        self.repeats = _FIRST_SHARE
        self._white = 1.0  # the variance that is new in each frame, over the stated one
        self._share, self._readings = _FIRST_SHARE, _FIRST_READINGS
        self._last: tuple[Array, Array] | None = None  # ids, and their residuals

    @property
    def reach(self) -> float:
        """The way, in metres, over which the model's error changes."""
        building = self._site.leds.building
        if self.doubt:
            return _ROOM_REACHES * self.scale
        return building.correlation if building else self.scale

    @property
    def variances(self) -> tuple[float, float]:
        """A factor on each reading's variance, as the residuals show it, and one on the poses'.

        What they do not show of the site's `covariance_scale` is an error of the places themselves.
        """
        shown = max(self._white, 1.0)
        return shown, max(self._noise_scale / shown, 1.0)

    @property
    def distortion(self) -> Array:
        """The covariance (4, 4) of how a bad site shifts whole rooms, which no residual shows."""
        shift = 2 * self.scale * (np.arange(3) < self._site.axes)
        return np.diag(np.append(shift, 1.0) * self.doubt) ** 2

    @property
    def is_notable(self) -> bool:
        return self._level > _NOTABLE

    def findings(self) -> Iterator[Finding]:
        if self.is_notable:
            text = f"the light fits the site badly, by about {self._level:.0%}, so poses are wide"
            yield Finding("site", f"{text}: if this lasts, run vlc-loc calibrate", learnt=True)

    def compare(self, weighed: Weighed) -> None:
        """Learn what repeats, from a frame's residuals and those of the frame before."""
        ids, residual, last = weighed.leds.ids, weighed.outcome.residual, self._last
        self._last = None if residual is None else (ids, residual)
        if residual is None or last is None:
            return
        before = last[1]
        if ids is not last[0]:
            at = last[0].searchsorted(ids) % len(before)
            before = before[at] * (last[0][at] == ids)
        count, energy = len(weighed.used_ids), float(residual.dot(residual) + before.dot(before))
        if (spare := count - self._site.axes) > 0 and energy:
            self._readings = min(self._readings + spare, _KEPT_READINGS)
            self._share += (
                (2 * float(residual.dot(before)) / energy - self._share) * spare / self._readings
            )
            new = float(np.square(residual - before).dot(residual * before != 0)) / (2 * spare)
            self._white += (min(new, WORST_NOISE_SCALE) - self._white) * spare / self._readings
            # What looks like a move leaves no residual. Under few lamps, that is much of the error.
            self.repeats = max(self._share, 0.0) + _UNSEEN_SHARE * (self._site.axes / count) ** 2

    def settle(self, gains: Gains | None, openings: int, metres: float, seconds: float) -> None:
        """Follow the lead's gains from some way behind: gains that keep changing are no gains.

        They are taken up at once after the light has changed, unless it had only just done so.
        """
        if gains is None and self._settled is None:
            return
        # At one place, gains can only change because the lamps do.
        time = _FALL_TIME if metres > _CRAWL * seconds else _RISE_TIME
        change, none = metres / self.scale + seconds / time, np.zeros(len(self._site.leds))
        now = np.array(gains[:2] if gains else (none, none))
        if openings > self._openings and self._steady_for > _STEADY_REACHES:
            self._settled, self._steady_for = now, 0.0
        self._openings, self._steady_for = openings, self._steady_for + change
        before = 0 * now if self._settled is None else self._settled
        self._settled = before + (now - before) * -math.expm1(-change)
        np.minimum(self._settled[1], before[1], out=self._settled[1])
        if gains is None and np.abs(self._settled).max() < _DOUBTS[1] ** 2:
            self._settled, self._steady_for = None, math.inf

    def relax(self, metres: float) -> None:
        """The light has fitted over this way, with no doubt."""
        if self.is_stirring:
            self._scores[1:] = np.minimum(
                self._scores[1:] + _MOST_A_PLACE * metres / self.scale, DECISIVE
            )
            self.is_stirring = bool(self._scores[1:].min() < DECISIVE)

    def weigh(self, readings: Readings, weighed: Weighed, metres: float, seconds: float) -> None:
        """Move to the doubt that has lately explained the light best, under the settled gains."""
        if (costs := self._costs(readings, weighed)) is None:
            return
        costs -= costs[self._scores.argmin()]
        # Light that fits badly must go on doing so, since any one fix may be at a wrong place.
        costs /= max(-costs.min() / _MOST_A_PLACE, 1)
        # It may fit well by luck for some way, so trust comes back more slowly than it goes.
        rising = metres / self.scale + seconds / _RISE_TIME
        falling = metres / (_STEADY_REACHES * self.scale) + seconds / _FALL_TIME
        scores = self._scores + costs * np.minimum(
            np.where(self._level < _DOUBTS, rising, falling), 0.6
        )
        self._scores = np.minimum(scores - scores.min(), DECISIVE)
        self._level = float(_DOUBTS[self._scores.argmin()])
        self.doubt = _UNSEEN * self._level
        if self.doubt:
            self.trust.withdraw()
        self.is_stirring = bool(self.doubt or self._scores[1:].min() < DECISIVE)

    def _costs(self, readings: Readings, weighed: Weighed) -> Array | None:
        """The −2 log likelihood of a frame under each doubt; None if it says nothing of that."""
        site, state = self._site, weighed.outcome.state
        lit = signal_over_noise(site, readings) > LIT_SIGMAS
        if weighed.blames_one_vap:
            lit &= site.leds.vap[readings.leds] != weighed.leds.vap[weighed.outcome.set_aside][0]
        count = int(np.count_nonzero(lit))
        if state is None or count <= site.axes + 1:
            return None
        leds, rss, sigma = readings.leds[lit], readings.rss[lit], 1 / readings.weight[lit]
        light = Light(site.leds.take(leds), site.receiver, state[:3], weighed.placement.normal)
        signal = rss - site.leds.offset[leds]
        log_gain, unsure = (0.0, 0.0) if self._settled is None else self._settled[:, leds]
        light.signal *= np.exp(log_gain)
        bright = light.signal >= np.median(light.signal)
        light.signal *= np.median(signal[bright] / np.maximum(light.signal[bright], sigma[bright]))
        if np.square(signal - light.signal).sum() > _MOST_MISFIT * (signal @ signal):
            return _MOST_A_PLACE * (_DOUBTS > 0) * (not self.doubt)
        variance = (
            sigma**2
            + (site.receiver.relative_noise * rss) ** 2
            + np.maximum(unsure - _KNOWN_GAIN**2, 0) * signal**2
        )
        if (own := light.doubt) is not None:
            variance += (self.trust.share * own) ** 2
        variance = self._noise_scale * (variance + np.outer(_DOUBTS, misfit_scale(signal)) ** 2)
        # The fix has used up some of the readings.
        spare, span = 1 - site.axes / count, signal.max() ** 2 / (2 * math.pi)
        costs = (signal - light.signal) ** 2 / variance + spare * np.log(variance / span)
        # Any one lamp may be at fault, which is nothing against the site.
        vaps, costs = site.leds.vap[leds], np.minimum(costs, FAULT_COST)
        by_vap = costs @ (vaps[:, None] == np.unique(vaps))
        return by_vap.sum(axis=1) - by_vap.max(axis=1).clip(0) + _AS_STATED * (_DOUBTS > 0)
