"""Tabulated beams: a lamp's intensity over the photometric angles C and gamma.

Gamma is the angle from the lamp's `direction`. C goes around it: for a lamp that points down, C0
lies along its azimuth, and C90 a quarter turn further toward +y. Only the table's shape matters,
since `power` stays the flux into the front half, as it is for a Lambertian lamp.

For a tabulated lamp, `leds.intensity` bounds the peak, and `leds.order` is that of a Lambertian
beam that reaches as wide. The order has no effect on its light.
"""

from dataclasses import MISSING, dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .options import Settings, option
from .patches import Patches, Surface, surface_through
from .types import Array, InputError, Vector

MAX_ANGLES = 721
MAX_BEAM_VALUES = 140_000
LAMBERTIAN = -1

_MIN_STEP_DEG = 0.01
_EDGE = 1e-3  # of the peak: where a beam is taken to end


@dataclass(frozen=True)
class Beam(Settings):
    """The keys of `map.beams.<name>`."""

    c_deg: Vector = option(
        MISSING,
        "Its C planes, rising from 0. One plane is a round beam. A last of 90 or 180 mirrors it.",
        0.0,
        360.0,
        length=0,
    )
    gamma_deg: Vector = option(
        MISSING, "Angles from its axis, rising from 0. It is dark beyond.", 0.0, 180.0, length=0
    )
    intensity: Vector = option(
        MISSING, "The intensity at each gamma, plane after plane, in any unit.", 0.0, 1e30, length=0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, least in (("c_deg", 1), ("gamma_deg", 2)):
            angles = getattr(self, name)
            if not least <= len(angles) <= MAX_ANGLES:
                raise InputError(f"{name} has {len(angles)} angles; give {least} to {MAX_ANGLES}")
            if angles[0] != 0 or (np.diff(angles) < _MIN_STEP_DEG).any():
                raise InputError(f"{name} must start at 0 and rise by {_MIN_STEP_DEG} or more")
        if self.c_deg[-1] < 180 and self.c_deg[-1] not in (0, 90):
            raise InputError(f"c_deg ends at {self.c_deg[-1]:g}; end it at 0, 90, 180 or beyond")
        count = len(self.c_deg) * len(self.gamma_deg)
        if count > MAX_BEAM_VALUES:
            raise InputError(f"intensity needs {count} values; the limit is {MAX_BEAM_VALUES}")
        if len(self.intensity) != count:
            raise InputError(
                f"intensity has {len(self.intensity)} values; expected {count}, one for each "
                "c_deg and gamma_deg"
            )
        ahead = self.grid[:, np.array(self.gamma_deg) < 90]
        if not ahead.max() > 1e-6 * self.grid.max() + 1e-30:
            raise InputError("intensity is zero at every gamma under 90; the lamp must shine ahead")

    @classmethod
    def from_grid(cls, c_deg: Array, gamma_deg: Array, values: Array) -> "Beam":
        """From `values` (len(c_deg), len(gamma_deg)), rounded to six digits for the site file."""
        figures = tuple(float(f"{value:.6g}") for value in np.ravel(values).tolist())
        return cls(tuple(np.round(c_deg, 6)), tuple(np.round(gamma_deg, 6)), figures)

    @cached_property
    def grid(self) -> Array:
        """`intensity` as (C, gamma)."""
        return np.reshape(self.intensity, (len(self.c_deg), -1))

    def at(self, c: Array | float, gamma: Array | float) -> Array:
        """The intensity for unit power, per steradian, at angles in radians that broadcast."""
        return self._share_of_peak(c, gamma) * self.surface.bound / self.flux

    @cached_property
    def surface(self) -> Surface:
        """The spline through the table, over the whole sphere."""
        c, values = _unmirrored(np.array(self.c_deg), self.grid)
        gamma = np.array(self.gamma_deg)
        # Two more angles of zero intensity, and the far pole, keep it dark beyond the table.
        dark = gamma[-1] + np.arange(1, 3) * (gamma[-1] - gamma[-2])
        dark = dark[dark < 180 - _MIN_STEP_DEG]
        if gamma[-1] < 180:
            dark = np.append(dark, 180.0)
        values = np.pad(values, ((0, 0), (0, len(dark))))
        # All planes meet at the poles, but measured values differ a little there.
        values[:, [0, -1]] = values[:, [0, -1]].mean(axis=0)
        return surface_through(np.radians(c), np.radians(np.append(gamma, dark)), values)

    @cached_property
    def flux(self) -> float:
        """The flux into the front hemisphere: in lumens, if the table is in candela."""
        gamma, share = self._front_half
        step = gamma[1] - gamma[0]
        return float(2 * np.pi * step * share.mean(axis=0) @ np.sin(gamma) * self.surface.bound)

    @cached_property
    def order(self) -> float:
        """The order of the Lambertian beam that fades out at the same angle."""
        gamma, share = self._front_half
        edge = gamma[share.max(axis=0) >= _EDGE * share.max()][-1]
        return min(float(np.log(_EDGE) / np.log(np.cos(edge))), 1000.0)

    @cached_property
    def _front_half(self) -> tuple[Array, Array]:
        """Angles gamma (G,) over the front hemisphere, and the shares (C, G) of the peak."""
        gamma = (np.arange(360) + 0.5) * np.pi / 720
        return gamma, self._share_of_peak(np.radians(np.arange(0.0, 360, 5))[:, None], gamma)

    @cached_property
    def _patches(self) -> Patches:
        return Patches([_normalised(self.surface)])

    def _share_of_peak(self, c: Array | float, gamma: Array | float) -> Array:
        c, gamma = np.broadcast_arrays(np.mod(c, 2 * np.pi), np.clip(gamma, 0, np.pi))
        return self._patches.at(0, np.ravel(c), np.ravel(gamma)).value.reshape(np.shape(c))


def _unmirrored(c: Array, values: Array) -> tuple[Array, Array]:
    """The planes from 0 to under 360 degrees, with the mirrored ones written out."""
    for mirror in (90, 180):
        if c[-1] == mirror:
            c, values = np.append(c, 2 * mirror - c[-2::-1]), np.vstack([values, values[-2::-1]])
    inside = c < 360 - _MIN_STEP_DEG / 2
    return c[inside], values[inside]


def _normalised(surface: Surface) -> Surface:
    return surface._replace(coefficients=surface.coefficients / surface.bound, bound=1.0)


class Catalogue:
    """The types of beam in a site, by name.

    Type k is surface k + 1 of `patches`. Surface 0 is constant, and serves the Lambertian LEDs.
    `peak` (types + 1,) is each type's peak intensity for unit power.
    """

    def __init__(self, beams: dict[str, Beam]) -> None:
        self.names, self.beams = list(beams), list(beams.values())
        flat = surface_through(np.zeros(1), np.array([0, np.pi]), np.ones((1, 2)))
        self.patches = Patches([flat, *(_normalised(each.surface) for each in self.beams)])
        self.peak = np.array([*(each.surface.bound / each.flux for each in self.beams), np.nan])


class Beams(NamedTuple):
    """Each LED's `kind` (..., L), a catalogue index or `LAMBERTIAN`, and its `azimuth`."""

    catalogue: Catalogue
    kind: Array
    azimuth: Array  # radians

    def take(self, index: Array) -> "Beams":
        return Beams(self.catalogue, self.kind[index], self.azimuth[index])


def beam_axes(direction: Array, azimuth: Array) -> Array:
    """Unit vectors (..., 2, 3) toward C0 and C90. A lamp tilts about its C90 axis first."""
    sideways = np.stack([-np.sin(azimuth), np.cos(azimuth), np.full_like(azimuth, 1e-12)], axis=-1)
    x, y, z = np.moveaxis(direction, -1, 0)
    zero = np.zeros_like(x)
    cross = np.stack([zero, -z, y, z, zero, -x, -y, x, zero], axis=-1).reshape(*x.shape, 3, 3)
    c0 = cross @ sideways[..., None]
    c0 /= np.sqrt((c0 * c0).sum(axis=-2, keepdims=True))
    return np.concatenate([c0, -cross @ c0], axis=-1).swapaxes(-1, -2)
