"""Learnt shapes of beams: a smooth correction to the logarithm of intensity, in both angles."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...model.beams import Beam, Beams, Catalogue
from ...model.leds import Leds
from ...model.types import Array

_C_DEG, _GAMMA_DEG = np.arange(0.0, 360, 10), np.arange(0.0, 90.1, 2.5)
_C, _GAMMA = np.meshgrid(np.radians(_C_DEG), np.radians(_GAMMA_DEG), indexing="ij")
_RIPPLES = (16, 10, 12, 6, 10, 4, 6, 0, 4)  # how many terms in gamma each harmonic of C has

# The terms: a harmonic of C, its cosine (0) or sine (1), and a ripple in gamma.
HARMONIC, PHASE, RIPPLE = np.array(
    [
        (harmonic, phase, ripple)
        for harmonic, ripples in enumerate(_RIPPLES)
        for phase in range(1 + (harmonic > 0))
        for ripple in range(ripples)
    ]
).T
SMOOTHNESS = 1 / (1 + (RIPPLE / 2) ** 2) / (1 + (HARMONIC / 3) ** 2)
"""The prior sigma of each term, relative to the smoothest."""


_COLUMN = HARMONIC + len(_RIPPLES) * PHASE
_AROUND, _OUTWARD = np.arange(len(_RIPPLES)), np.arange(max(_RIPPLES))


def _factors(c: Array, gamma: Array) -> tuple[Array, Array]:
    """Complex factors (H, R) in C, which vanish on the axis if they vary, and those in gamma."""
    around, outward = _powers(c, len(_AROUND)), _powers(2 * gamma, len(_OUTWARD))
    around[1:] *= (sine := np.sin(gamma))
    around[2:] *= sine
    return around, outward


def _powers(angle: Array, count: int) -> Array:
    powers, base = np.ones((count, len(angle)), complex), np.exp(1j * angle)
    for n in range(1, count):
        np.multiply(powers[n - 1], base, out=powers[n])
    return powers


def _split(around: Array) -> Array:
    return np.concatenate([around.real, around.imag])


def terms(c: Array, gamma: Array) -> Array:
    """Each term (R, K) at angles (R,) in radians."""
    around, outward = _factors(c, gamma)
    values = _split(around)[_COLUMN]
    values *= outward.real.copy()[RIPPLE]
    return values.T


def _summed(weights: Array, group: Array, around: Array, outward: Array) -> Array:
    """The sum (R,) of the terms under the `weights` (G, K) of each one's `group` (R,)."""
    around, outward, total = _split(around), np.ascontiguousarray(outward), np.zeros(len(group))
    for number, weight in enumerate(weights):
        matrix = np.zeros((len(around), len(outward)))
        matrix[_COLUMN, RIPPLE] = weight
        total += (group == number) * np.einsum("kr,kr->r", matrix @ outward, around)
    return total


def _correction(weights: Array, group: Array, c: Array, gamma: Array) -> Array:
    around, outward = _factors(c, gamma)
    return _summed(weights, group, around, outward.real).clip(-20, 8)


@dataclass(frozen=True, eq=False)
class Shapes:
    """Lamps that share a shape: each one's `group` and `azimuth` (L,), and what is corrected.

    Tables are slow to build, so a fit multiplies the light of the bases by the correction.
    """

    group: Array
    azimuth: Array
    bases: Array  # (G, C, gamma), as shares of a lamp's `intensity`

    @classmethod
    def of(cls, leds: Leds, group: Array, azimuth: Array) -> "Shapes":
        """Each group starts from the beam of its middling lamp."""
        bases = []
        for number in range(group.max() + 1):
            members = np.flatnonzero(group == number)
            lamp = leds.take(members[leds.order[members].argsort()[[len(members) // 2]]])
            pattern = lamp.pattern(_C[..., None], _GAMMA[..., None]) * lamp.power / lamp.intensity
            bases.append(pattern[..., 0])
        return cls(group, azimuth, np.array(bases))

    def applied(self, leds: Leds, intensity: Array, turn: Array, weights: Array | None) -> Leds:
        """`leds` with tables that are turned by `turn` more, and corrected by `weights` (G, K)."""
        catalogue = self._uncorrected if weights is None else _catalogue(self._tables(weights))
        flux, order = np.array([(beam.flux, beam.order) for beam in catalogue.beams])[self.group].T
        beams = Beams(catalogue, self.group, self.azimuth + turn)
        return replace(leds, power=intensity * flux, order=order, beams=beams)

    def log_gain(self, weights: Array, led: Array, leds: Leds, position: Array) -> Array:
        """The correction (R,) at `position` (R, 3) of lamps `led` (R,), as `leds` (R, 1)."""
        c, gamma = leds.angles_to(position)
        return _correction(weights, self.group[led], c[:, 0], gamma[:, 0])

    def log_gradient(self, weights: Array, led: Array, leds: Leds, position: Array) -> Array:
        """The gradient (R, 3) of `log_gain` by the position."""
        c, gamma = (angle[:, 0] for angle in leds.angles_to(position))
        (around, outward), group = _factors(c, gamma), self.group[led]
        sine, cosine = np.sin(gamma).clip(1e-12), np.cos(gamma)
        by_c = _summed(weights, group, 1j * _AROUND[:, None] * around, outward.real) / sine
        by_gamma = _summed(weights, group, around, -2 * _OUTWARD[:, None] * outward.imag)
        fading = _summed(weights * np.minimum(HARMONIC, 2), group, around, outward.real)
        by_gamma += fading * cosine / sine
        flat = (by_gamma * cosine + 1j * by_c) * np.exp(1j * c)
        local = np.column_stack([flat.real, flat.imag, -by_gamma * sine])
        distance = np.linalg.norm(position - leds.position[:, 0], axis=1, keepdims=True)
        return np.einsum("ra,rai->ri", local, leds.axes[:, 0]) / distance

    @cached_property
    def _uncorrected(self) -> Catalogue:
        return _catalogue(self.bases)

    def _tables(self, weights: Array) -> Array:
        c, gamma = _C.ravel(), _GAMMA.ravel()
        logs = [_correction(each[None], np.zeros(len(c)), c, gamma) for each in weights]
        return self.bases * np.exp(logs).reshape(self.bases.shape)


def _catalogue(tables: Array) -> Catalogue:
    beams = {}
    for number, table in enumerate(tables, 1):
        planes = 1 if np.allclose(table, table[0], 1e-9, 0) else len(_C_DEG)
        name = f"learnt_{number}" if number > 1 else "learnt"
        beams[name] = Beam.from_grid(_C_DEG[:planes], _GAMMA_DEG, table[:planes])
    return Catalogue(beams)
