"""Whether a building's light is known far better than its site dares to say, as in a simulator.

An uncalibrated site is doubted by a fifth or so. A tracker that kept that doubt would lean on
slipping wheels, and take a shadow for an error of the site.
"""

from itertools import pairwise

import numpy as np

from ..estimation.readings import LIT_SIGMAS, Readings, signal_over_noise
from ..estimation.weighing import Weighed
from ..model.channel import Light
from ..model.consistency import Consistency
from ..model.light_changes import GAIN_RANGE
from ..model.site import Site
from ..model.types import Array

_SHARES = 1.0, 0.1, 0.02  # of the doubt; each gives way to the next
_MARGIN = 2.0  # the readings must fit a share so many times smaller than that
_GUESSED = 0.1  # of a lamp's light; a smaller doubt is a survey's, which has measured it
_WALLED = 0.99  # no shadow falls on a lamp whose light is all reflected
_SPACING = 0.25  # m between the places that are weighed
_MOST_FOR, _MOST_AGAINST = 6.0, 3.0  # at one place; any may have a shadow
_TIE = 2.0  # goes to the larger doubt


class Trust:
    def __init__(self, site: Site) -> None:
        self._site, self._too_large = site, Consistency(len(_SHARES) - 1)
        self._way = 0.0
        self._sums = np.zeros((2, len(site.leds)))  # of each LED's residuals, and their count

    @property
    def share(self) -> float:
        """A factor on the doubt of the building's light."""
        return _SHARES[[*self._too_large.failed.tolist(), False].index(False)]

    def withdraw(self) -> None:
        self._too_large.clear(slice(None))

    def weigh(self, readings: Readings, weighed: Weighed, metres: float) -> None:
        """Residuals are averaged along the way, so that noise does not hide a small doubt."""
        site, state = self._site, weighed.outcome.state
        if state is None or site.leds.building is None:
            return
        lit = signal_over_noise(site, readings) > LIT_SIGMAS
        index, rss = readings.leds[lit], readings.rss[lit]
        if len(rss) <= site.axes + 2:
            return
        leds = site.leds.take(index)
        light = Light(leds, site.receiver, state[:3], weighed.placement.normal)
        gain, shaded = np.median((rss - leds.offset) / light.signal), light.shaded_share
        if gain > GAIN_RANGE[1]:  # the fix is nowhere near these lamps
            return
        light.signal *= gain
        clear = (rss - leds.offset > light.signal * shaded) | (shaded > _WALLED)
        self._sums[:, index] += [(rss - light.rss) * clear, clear]
        self._way += metres
        if self._way >= _SPACING:
            (total, count), self._way = self._sums[:, index], 0.0
            noise = readings.weight[lit] ** -2 + (site.receiver.relative_noise * rss) ** 2
            count = np.maximum(count, 1e-6)
            self._judge(light, total / count, noise / count)
            self._sums[:] = 0

    def _judge(self, light: Light, residual: Array, noise: Array) -> None:
        """By the part of the residuals that neither a move nor a common gain explains."""
        doubt = light.doubt
        assert doubt is not None
        if (doubt < _GUESSED * light.signal).any():
            self.withdraw()
            return
        free = np.vstack([light.position_gradient()[: self._site.axes], light.signal])
        blind = np.linalg.svd(free)[2][len(free) :]

        def cost(share: float) -> float:
            spread, rest = blind * (noise + (share * doubt) ** 2) @ blind.T, blind @ residual
            return rest @ np.linalg.solve(spread, rest) + np.linalg.slogdet(spread)[1]

        odds = [cost(large) - cost(small / _MARGIN) - _TIE for large, small in pairwise(_SHARES)]
        self._too_large.weigh(slice(None), np.clip(odds, -_MOST_AGAINST, _MOST_FOR))
