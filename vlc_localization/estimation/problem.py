"""The least-squares problem of equation 23, for many frames and many guesses at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ..model.attitude import Placement
from ..model.channel import Light
from ..model.noise import misfit_scale, whitened, whitening_slope
from ..model.site import Leds, Site
from ..model.types import Array
from .dimming import NO_GROUP, best_gain, gain_prior, marginalise, members
from .prior import Prior
from .readings import Readings

KNOWN_HEIGHT_VARIANCE = 1e-6

_NEGLIGIBLE_TILT = 2e-3  # rad


@dataclass(frozen=True, eq=False)
class Unknowns:
    """What is solved for: x, y, z; then the u of a `Placement`, if `tilt`."""

    tilt: bool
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
def _unknowns(low: tuple[float, ...], high: tuple[float, ...], tilt: bool) -> Unknowns:
    columns: list[tuple[float, ...]] = [(*ends, 0.0) for ends in zip(low, high, strict=True)]
    columns += [(-6.0, 6.0, 1.0)] * 2 * tilt
    lowest, highest, prior = np.array(columns).T.copy()
    ridge = np.diag(prior + (lowest == highest) / KNOWN_HEIGHT_VARIANCE)
    return Unknowns(tilt, lowest, highest, prior, ridge)


class Examined(NamedTuple):
    """Readings against the light of some places, in sigmas of their noise and doubt together."""

    terms: Array  # (P, D + 1, L): the gradients, and then the residuals as a last row
    due: Array  # (P, L): the slope by each LED's log gain
    spread: Array | None  # (P, L): that sigma over the noise's; None where there is no doubt
    signal: Array  # (P, L), in RSS units


@dataclass(eq=False)
class Problem:
    """P rows of readings of the same L LEDs. An LED with no reading has weight zero.

    The gains that were lent have been divided out.
    """

    site: Site
    leds: Leds
    unknowns: Unknowns
    rss: Array  # (P, L), raised to the floor
    weight: Array  # (P, L)
    target: Array  # (P, L), `rss` whitened
    normal: Array  # (P, 3)
    normal_spread: Array  # (P, 3, 2)
    floored: Array | None  # (P, L): the readings at the floor
    doubt: Array | None  # (P, L): the variance that was lent
    unknown_gain: bool = False  # every hypothesis has a gain on all lamps
    group: Array | None = None  # (P,): the lamps that each row takes to be dimmed

    def __len__(self) -> int:
        return len(self.rss)

    def rows(
        self, index: Array, keep: Array | None = None, group: Array | None = None
    ) -> "Problem":
        """Some rows, with only the readings in `keep` (len(index), L)."""
        weight, target = self.weight.take(index, 0), self.target.take(index, 0)
        if keep is not None:
            weight *= keep
            target *= keep
        spread = self.normal_spread.take(index, 0) if self.unknowns.tilt else self.normal_spread
        if group is None and self.group is not None:
            group = self.group.take(index)
        if group is not None and (group == NO_GROUP).all():
            group = None
        rss, normal = self.rss.take(index, 0), self.normal.take(index, 0)
        return Problem(
            self.site,
            self.leds,
            self.unknowns,
            rss,
            weight,
            target,
            normal,
            spread,
            None if self.floored is None else self.floored.take(index, 0),
            None if self.doubt is None else self.doubt.take(index, 0),
            self.unknown_gain,
            group,
        )

    def signal(self) -> Array:
        """The readings (P, L) above the dark level; zero if missing or at the floor."""
        return np.where(self.weight > 0, self._above_dark(), 0)

    def _above_dark(self) -> Array:
        signal = self.rss - self.leds.offset
        return signal if self.floored is None else signal * ~self.floored

    @property
    def has_doubt(self) -> bool:
        return self.doubt is not None or self.leds.building is not None

    def level(self) -> Array:
        """The signal (P, L) in sigmas of the constant noise."""
        return self._above_dark() * self.weight

    def due(self, residual: Array) -> Array:
        """The signal (P, L) that leaves these residuals, in sigmas of its own noise."""
        relative, dark = self.site.receiver.relative_noise, self.leds.offset * self.weight
        if not relative:
            return self.target - residual - dark
        predicted = (self.target - residual) * relative
        return (np.sinh(predicted) / relative - dark) / np.cosh(predicted)

    def linearised(self, state: Array) -> Array:
        """The `terms` of `Examined` at `state` (P, D)."""
        if self.group is None:
            return self._terms(self._light(state))[0]
        return self.examined_in_groups(state)[0].terms

    def examined(self, state: Array, gains: Array | None = None) -> Examined:
        """At `state` (P, D), and under further gains (L,) on the LEDs."""
        light = self._light(state)
        if gains is not None:
            light.signal *= gains
        terms, slope, spread = self._terms(light)
        return Examined(terms, light.signal * slope, spread, light.signal)

    def examined_in_groups(self, state: Array, good: Array | None = None) -> tuple[Examined, Array]:
        """With each group's gain fitted to the `good` LEDs; and the score (P,) of that."""
        if self.group is None:
            return self.examined(state), np.zeros(len(state))
        light, member = self._light(state), members(self.group, self.leds.vap)
        prior, trusted = gain_prior(self.group, self.unknown_gain), True if good is None else good
        signal, read = light.signal * member, self._above_dark()
        weight = whitening_slope(self.rss, self.weight, self.site.receiver.relative_noise)
        weight = weight * (trusted & (read != 0))
        if (spread := self._spread(light)) is not None:
            weight /= spread
        gain = best_gain(signal * weight, read * weight, prior)
        light.signal += signal * (gain - 1)[:, None]
        terms, slope, spread = self._terms(light)
        signal *= slope
        cost = marginalise(terms, signal, signal * trusted, gain, prior)
        examined = Examined(terms, light.signal * slope, spread, light.signal)
        return examined, cost * (self.group != NO_GROUP)

    def _light(self, state: Array) -> Light:
        normal = self.normal
        if self.unknowns.tilt:
            normal = normal + np.einsum("pij,pj->pi", self.normal_spread, state[:, 3:5])
        return Light(self.leds, self.site.receiver, state[:, :3], normal)

    def _spread(self, light: Light) -> Array | None:
        variance, own = self.doubt, light.doubt
        if own is not None:
            variance = own * own if variance is None else own * own + variance
        if variance is None:
            return None
        # A residual is whitened by the mean slope between the reading and the prediction.
        middle = (self.rss + light.rss) / 2
        slope = whitening_slope(middle, self.weight, self.site.receiver.relative_noise)
        return np.sqrt(1 + variance * slope * slope)

    def _terms(self, light: Light) -> tuple[Array, Array, Array | None]:
        """Also the slope (P, L) of the residuals by the light, and their `spread`."""
        relative, predicted = self.site.receiver.relative_noise, light.rss
        slope = whitening_slope(predicted, self.weight, relative)
        if self.floored is not None:
            # A reading at the floor agrees with any prediction under it.
            under = self.floored & (predicted < self.rss)
            np.copyto(predicted, self.rss, where=under)
            slope = slope * ~under
        terms = np.empty((len(predicted), len(self.unknowns.prior) + 1, len(self.leds)))
        np.subtract(self.target, whitened(predicted, self.weight, relative), out=terms[:, -1])
        if (spread := self._spread(light)) is not None:
            slope = slope / spread
            terms[:, -1] /= spread
        terms[:, :3] = light.position_gradient(slope)
        if self.site.axes == 2:
            terms[:, 2] = 0
        if self.unknowns.tilt:
            terms[:, 3:5] = self.normal_spread.swapaxes(1, 2) @ light.normal_gradient(slope)
        return terms, slope, spread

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
    site: Site,
    readings: Sequence[Readings],
    placements: Sequence[Placement],
    prior: Prior = Prior(),  # noqa: B008
    unknown_gain: bool = False,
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
    leds = site.leds if len(columns) == len(site.leds) else site.leds.take(columns)
    floored = doubt = None
    if (floor := site.receiver.rss_floor) is not None:
        floored, rss = rss <= floor, np.maximum(rss, floor)
    if prior.gains:
        gain = np.exp(prior.gains.log_gain[columns])
        rss, weight = leds.offset + (rss - leds.offset) / gain, weight * gain
        doubt = prior.gains.variance[columns] * (rss - leds.offset) ** 2
    if prior.doubt:
        misfit = (prior.doubt * misfit_scale((rss - leds.offset) * (weight > 0))) ** 2
        doubt = misfit if doubt is None else doubt + misfit
    normal = np.array([each.normal for each in placements])
    spread = np.array([each.normal_spread for each in placements])
    tilt = bool(np.count_nonzero(spread))
    if tilt:
        spread *= np.abs(spread).max(axis=(1, 2), keepdims=True) > _NEGLIGIBLE_TILT
        tilt = bool(np.count_nonzero(spread))
    low, high = site.bounds.tolist()
    unknowns = _unknowns(tuple(low), tuple(high), tilt)
    target = whitened(rss, weight, site.receiver.relative_noise)
    arrays = rss, weight, target, normal, spread, floored, doubt
    return Problem(site, leds, unknowns, *arrays, unknown_gain)
