"""The least-squares problem of equation 23, for many frames and many guesses at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..model.attitude import Placement
from ..model.channel import Light
from ..model.noise import whitened, whitening_slope
from ..model.site import Leds, Site
from ..model.types import Array
from .readings import Readings

KNOWN_HEIGHT_VARIANCE = 1e-6
GAIN_RANGE = (0.01, 4.0)

_NEGLIGIBLE_TILT = 2e-3  # rad
_LOG_GAIN_SIGMA = 2.0


@dataclass(frozen=True, eq=False)
class Unknowns:
    """What is solved for: x, y, z; then the u of a `Placement`, if `tilt`; then log gain."""

    tilt: bool
    gain: bool
    low: Array
    high: Array
    prior: Array  # information (D,) of a zero-mean prior on each; none on position
    ridge: Array  # (D, D): the prior, and what pins a known height

    def state_at(self, position: Array) -> Array:
        """States (P, D) at positions (P, 3), with the other unknowns at their prior."""
        state = np.zeros((len(position), len(self.prior)))
        state[:, :3] = position
        return state.clip(self.low, self.high)


@cache
def _unknowns(low: tuple[float, ...], high: tuple[float, ...], tilt: bool, gain: bool) -> Unknowns:
    columns: list[tuple[float, ...]] = [(*ends, 0.0) for ends in zip(low, high, strict=True)]
    columns += [(-6.0, 6.0, 1.0)] * 2 * tilt
    columns += [(*np.log(GAIN_RANGE), _LOG_GAIN_SIGMA**-2)] * gain
    lowest, highest, prior = np.array(columns).T.copy()
    ridge = np.diag(prior + (lowest == highest) / KNOWN_HEIGHT_VARIANCE)
    return Unknowns(tilt, gain, lowest, highest, prior, ridge)


@dataclass(eq=False)
class Problem:
    """P rows of readings of the same L LEDs. An LED with no reading has weight zero."""

    site: Site
    leds: Leds
    unknowns: Unknowns
    rss: Array  # (P, L), raised to the floor
    weight: Array  # (P, L)
    target: Array  # (P, L), `rss` whitened
    normal: Array  # (P, 3)
    normal_spread: Array  # (P, 3, 2)

    def __len__(self) -> int:
        return len(self.rss)

    def rows(self, index: Array, keep: Array | None = None) -> "Problem":
        """Some rows, with only the readings in `keep` (len(index), L)."""
        weight, target = self.weight.take(index, 0), self.target.take(index, 0)
        if keep is not None:
            weight *= keep
            target *= keep
        spread = self.normal_spread.take(index, 0) if self.unknowns.tilt else self.normal_spread
        rss, normal = self.rss.take(index, 0), self.normal.take(index, 0)
        return Problem(self.site, self.leds, self.unknowns, rss, weight, target, normal, spread)

    def signal(self) -> Array:
        """The readings (P, L) above the dark level; zero if missing or at the floor."""
        return np.where(self.weight > 0, self._above_dark(), 0)

    def _above_dark(self) -> Array:
        signal, floor = self.rss - self.leds.offset, self.site.receiver.rss_floor
        return signal if floor is None else signal * (self.rss > floor)

    def level(self) -> Array:
        """The signal (P, L) in sigmas of the constant noise."""
        return self._above_dark() * self.weight

    def linearised(self, state: Array) -> Array:
        """Whitened gradients at `state` (P, D), then the residuals as a last row: (P, D + 1, L)."""
        unknowns, receiver = self.unknowns, self.site.receiver
        normal = self.normal
        if unknowns.tilt:
            normal = normal + np.einsum("pij,pj->pi", self.normal_spread, state[:, 3:5])
        light = Light(self.leds, receiver, state[:, :3], normal)
        if unknowns.gain:
            light.signal *= np.exp(state[:, -1:])
        predicted = light.rss
        slope = whitening_slope(predicted, self.weight, receiver.relative_noise)
        if receiver.rss_floor is not None:
            # A reading at the floor agrees with any prediction under it.
            under = (self.rss <= receiver.rss_floor) & (predicted < receiver.rss_floor)
            predicted[under] = receiver.rss_floor
            slope = slope * ~under
        terms = np.empty((len(state), state.shape[1] + 1, len(self.leds)))
        terms[:, :3] = light.position_gradient(slope)
        if self.site.axes == 2:
            terms[:, 2] = 0
        if unknowns.tilt:
            terms[:, 3:5] = self.normal_spread.swapaxes(1, 2) @ light.normal_gradient(slope)
        if unknowns.gain:
            terms[:, -2] = light.signal * slope
        predicted = whitened(predicted, self.weight, receiver.relative_noise)
        np.subtract(self.target, predicted, out=terms[:, -1])
        return terms

    def normal_equations(self, terms: Array, state: Array) -> Array:
        """[[HᵀH, Hᵀr], [rᵀH, rᵀr]], (P, D + 1, D + 1), with the priors."""
        system = terms @ terms.swapaxes(1, 2)
        system[:, :-1, :-1] += self.unknowns.ridge
        if state.shape[1] > 3:
            pull = self.unknowns.prior * state
            system[:, :-1, -1] -= pull
            system[:, -1, -1] += (pull * state).sum(axis=1)
        return system


def build_problem(
    site: Site, readings: Sequence[Readings], placements: Sequence[Placement], gain: bool = False
) -> Problem:
    """One row for each frame, over the LEDs that any of them read."""
    if len(readings) == 1:
        columns, rss, weight = readings[0].leds, readings[0].rss[None], readings[0].weight[None]
    else:
        index = np.concatenate([each.leds for each in readings])
        columns, column = np.unique(index, return_inverse=True)
        row = np.repeat(np.arange(len(readings)), [len(each.leds) for each in readings])
        rss, weight = np.zeros((2, len(readings), len(columns)))
        rss[row, column] = np.concatenate([each.rss for each in readings])
        weight[row, column] = np.concatenate([each.weight for each in readings])
    if site.receiver.rss_floor is not None:
        rss = np.maximum(rss, site.receiver.rss_floor)
    normal = np.array([each.normal for each in placements])
    spread = np.array([each.normal_spread for each in placements])
    tilt = bool(np.count_nonzero(spread))
    if tilt:
        spread *= np.abs(spread).max(axis=(1, 2), keepdims=True) > _NEGLIGIBLE_TILT
        tilt = bool(np.count_nonzero(spread))
    low, high = site.bounds.tolist()
    unknowns = _unknowns(tuple(low), tuple(high), tilt, gain)
    leds = site.leds if len(columns) == len(site.leds) else site.leds.take(columns)
    target = whitened(rss, weight, site.receiver.relative_noise)
    return Problem(site, leds, unknowns, rss, weight, target, normal, spread)
