"""From the readings of frames to their fixes, by any of the methods."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from ..model.attitude import Placement
from ..model.frame import Fix, Reason, Status
from ..model.readings import FAINT_SIGMAS, LIT_SIGMAS, Readings
from ..model.site import Site
from ..model.types import Array
from . import auto
from .grid_posterior import grid_outcome, uniform_variance
from .outcome import Outcome
from .prior import Prior
from .problem import Problem, build_problem
from .published.aoa import AngleOfArrival
from .published.newton import NewtonRaphson
from .settings import EstimatorSettings, checked_method

_MIN_LIGHT = 5.5  # sigmas, over all lit LEDs together; noise alone reaches less


class Estimate(NamedTuple):
    """One frame's outcome, with what it takes to make a `Fix` of it."""

    outcome: Outcome
    placement: Placement  # of the photodiode on the base
    used_ids: tuple[int, ...]
    rejected_ids: tuple[int, ...]

    def fix(self, stamp: float) -> Fix:
        """The fix of the robot's base."""
        reason, state, covariance = self.outcome.reason, self.outcome.state, self.outcome.covariance
        if state is None or covariance is None:
            return Fix(stamp, Status.NO_FIX, reason, rejected_ids=self.rejected_ids)
        if self.rejected_ids and reason is Reason.NONE:
            reason = Reason.LEDS_REJECTED
        status = Status.OK if reason is Reason.NONE else Status.DEGRADED
        position, covariance = _of_base(state, covariance, self.placement)
        return Fix(stamp, status, reason, position, covariance, self.used_ids, self.rejected_ids)


class Locator:
    """Runs one method in one site. It keeps nothing from one call to the next."""

    def __init__(self, site: Site, method: str, settings: EstimatorSettings) -> None:
        self._is_auto = checked_method(method) == "auto"
        # The paper's methods know nothing of buildings.
        self._site = site if self._is_auto else replace(site, leds=site.leds.bare)
        self._unknown_gain = settings.unknown_gain and self._is_auto
        self._max_sigma = settings.max_sigma
        self._vague_variance = min(settings.max_sigma**2, uniform_variance(site.bounds))
        self._solve: Callable[[Problem, Any], list[Outcome]] = auto.solve
        if method.endswith("aoa"):
            self._solve = AngleOfArrival(weighted=method == "weighted_aoa").solve
        elif not self._is_auto:
            self._solve = NewtonRaphson(settings, use_rrc=method == "rrc").solve

    def locate(
        self,
        readings: Sequence[Readings],
        placements: Sequence[Placement],
        prior: Prior,
        warm_start: Any = None,
    ) -> list[Estimate]:
        """An estimate for each frame. `warm_start` is from the outcome of the frame before."""
        prior = prior if self._is_auto else Prior()
        problem = build_problem(self._site, readings, placements, prior, self._unknown_gain)
        snrs, ids = problem.snr().tolist(), problem.leds.ids.tolist()
        rows = [row for row, snr in enumerate(snrs) if _has_enough_light(snr)]
        outcomes = {}
        if rows:
            solvable = problem if len(rows) == len(snrs) else problem.rows(np.array(rows))
            outcomes = dict(zip(rows, self._solve(solvable, warm_start), strict=True))

        estimates = []
        for row, of_frame in enumerate(readings):
            outcome = self._checked(problem, row, outcomes.get(row), of_frame.refusal)
            used = list(compress(ids, [snr > FAINT_SIGMAS for snr in snrs[row]]))
            rejected = of_frame.rejected_ids
            if outcome.excluded is not None and outcome.covariance is not None:
                rejected = tuple(sorted((*rejected, *compress(ids, outcome.excluded))))
                used = [led for led in used if led not in rejected]
            estimates.append(Estimate(outcome, placements[row], tuple(used), rejected))
        return estimates

    def _checked(
        self, problem: Problem, row: int, outcome: Outcome | None, refusal: Reason
    ) -> Outcome:
        """Replace a vague outcome by the grid's, and refuse one that is wider than `max_sigma`."""
        if outcome is None or (refusal is Reason.FROZEN and outcome.covariance is None):
            outcome = Outcome(Reason.TOO_FEW_LEDS if refusal is Reason.NONE else refusal)
        variance = _position_variance(outcome)
        is_vague = outcome.reason is Reason.TOO_FEW_LEDS or variance > self._vague_variance
        grid_applies = self._is_auto and not self._unknown_gain and outcome.excluded is None
        if is_vague and grid_applies:
            outcome = grid_outcome(problem, row, self._max_sigma) or outcome
            variance = _position_variance(outcome)
        if variance <= self._max_sigma**2:
            return outcome
        reason = outcome.reason if outcome.reason is Reason.AMBIGUOUS else Reason.POOR_GEOMETRY
        return outcome._replace(reason=reason, covariance=None)


def _has_enough_light(snr: list[float]) -> bool:
    """A dark LED shows where the receiver is not, so two lit ones may be enough."""
    lit = [each for each in snr if each > FAINT_SIGMAS]
    return len(lit) > 1 and max(lit) > LIT_SIGMAS and math.hypot(*lit) > _MIN_LIGHT


def _position_variance(outcome: Outcome) -> float:
    return 0.0 if outcome.covariance is None else sum(outcome.covariance.diagonal().tolist()[:3])


def _of_base(state: Array, covariance: Array, placement: Placement) -> tuple[Array, Array]:
    """The base's position (3,) and covariance (3, 3), which holds the offset's uncertainty too."""
    position, spread = state[:3] - placement.offset, placement.offset_spread
    if len(state) > 3:
        # The tilt that was solved for says something about the heading, and so about the offset.
        to_base = np.concatenate([np.eye(3), -spread], axis=1)
        position -= spread @ state[3:]
        covariance = to_base @ covariance @ to_base.T
    elif np.count_nonzero(spread):
        covariance = covariance + spread @ spread.T
    return position, (covariance + covariance.T) / 2
