"""The parts of the model of lamps and receiver, and the priors that hold them.

Every part is free from the start, under the widest prior that is plausible. The log then narrows
each prior to the spread that it shows (MacKay's evidence updates), and closes the priors of parts
that it cannot tell from zero.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from ..model.types import Array
from .problem.fit import Fit
from .problem.shapes import HARMONIC, SMOOTHNESS
from .problem.solver import POSE, Prior

LAG, MOUNT = "clock offset", "mount"

# How sure the log must be of a part: one that is usually there, and one that was measured.
_LIKELY, _SURE = 0.7, 0.997
_NO_EFFECT = 1e-9  # in squared sigmas, as of the turn of a round beam
_MIN_TURNING = 0.2  # 1 − the length of the mean heading vector
_MIN_SLANT = 0.05  # rad


class Part(NamedTuple):
    """Entries of one unknown of `SiteModel` that share a prior, whose sigma is `width × widest`."""

    name: str  # in the report
    unknown: str
    widest: Array | float
    significance: float
    width: float = 1.0


PARTS = (
    Part(LAG, "lag", 1.0, _SURE),
    Part(MOUNT, "mount", 0.3, _SURE),
    Part("angular response", "response", 0.3, _LIKELY),
    Part("dark level", "all_offset", 0.1, _SURE),
    Part("each lamp's beam", "order", 0.3, _LIKELY),
    Part("each lamp's beam", "aim", 0.15, _LIKELY),
    Part("each lamp's beam", "turn", 0.2, _LIKELY),
    Part("each lamp's beam", "offset", 0.02, _LIKELY),
    Part("places, near the map", "place", 0.04, _LIKELY),
    Part("places, near the map", "all_height", 0.04, _SURE),
    Part("round beam shape", "shape", 0.5 * SMOOTHNESS * (HARMONIC == 0), _LIKELY),
    Part("beam shape", "shape", SMOOTHNESS * (HARMONIC > 0), _LIKELY),
)


def parts_of(fit: Fit, held: Collection[str] = ()) -> list[Part]:
    """All but those of the `held` unknowns, and those that only repeat another part."""
    seen, leds, held = fit.light.seen, fit.light.model.start.leds, set(held)
    # On a base that never turns, a mount is a shift of all lamps.
    turning = 1 - abs(np.exp(1j * fit.state[POSE][:, 3]).mean())
    if turning < _MIN_TURNING or not seen.headed.all():
        held.add("mount")
    # Under downlights, a level photodiode's response is the width of their beam.
    slant = max(np.sqrt(np.mean(each[:, :2] ** 2)) for each in (seen.tilt[..., 2], leds.direction))
    if slant < _MIN_SLANT and not leds.all_tabulated:
        held.add("response")
    # A field holds whatever is particular to one lamp.
    if fit.light.field:
        held |= {"order", "aim", "turn", "offset", "place", "all_height"}
    return [part for part in PARTS if part.unknown not in held]


def with_parts(fit: Fit, base: Fit, parts: Iterable[Part]) -> Fit:
    """`fit` under the priors of `base`, widened by those of `parts`. All else is as in `base`."""
    for part in parts:
        base = base.freed(part.name, **{part.unknown: part.width * part.widest})
    state = {
        name: np.where(base.priors.get(name, Prior(0.0)).sigma, values, base.state[name])
        for name, values in fit.state.items()
    }
    return replace(fit, priors=base.priors, names=base.names, state=state)


def narrowed(fit: Fit, parts: Iterable[Part], rounds_left: int) -> list[Part]:
    """`parts`, as wide as the solved `fit` shows them to be, less those that fail their gate.

    Two parts that look alike would both fail, so they first compete: until the last round, each
    is narrowed by its gate too. A single number has no spread to learn, and is judged before that.
    """
    left = []
    for part in parts:
        values = fit.state[part.unknown]
        sigma = np.broadcast_to(part.width * part.widest, values.shape)
        own = (sigma > 0) & (sigma == fit.priors[part.unknown].sigma)
        square = np.sum((values[own] / sigma[own]) ** 2)
        if square < _NO_EFFECT:
            continue
        determined = fit.posterior.determined[part.unknown][own]
        count, is_single = max(determined.sum(), 1), values.size == 1
        gate = chi2.ppf(part.significance, count) / count
        is_judged = rounds_left <= (1 if is_single else 0)
        is_chance = square < gate * determined @ (1 - determined)
        # That test takes entries as independent, which the terms of a shape are not.
        is_settled = part.unknown == "shape" and determined.max() > 0.5
        if is_judged and is_chance and not is_settled:
            continue
        ratio = 1.0 if is_single else square / determined.sum() / (gate if rounds_left else 1)
        left.append(part._replace(width=min(part.width * ratio**0.5, 1.0)))
    return left
