"""The estimator that the node and `vlc-loc locate` share."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import NamedTuple, Protocol

import numpy as np

from ..model.attitude import LEVEL, Placement, place_receiver
from ..model.frame import Estimate, Fix, Frame, Reason, Status
from ..model.site import Site
from ..model.types import Array
from .auto import Auto
from .outcome import Outcome
from .problem import Problem, build_problem
from .published.aoa import AngleOfArrival
from .published.newton import NewtonRaphson
from .readings import FAINT_SIGMAS, LIT_SIGMAS, Readings, Screen, in_view
from .settings import EstimatorSettings, checked_method

_BATCH_FRAMES = 1000
_BATCH_LEDS = 64
_LEAST_LIGHT = 30.0  # summed squares, in sigmas; noise alone reaches less
# Flat indices that read a symmetric 3 × 3 out of the upper triangle of a matrix of each size.
_UPPER_TRIANGLE: dict[int, Array] = {
    size: np.sort(np.indices((3, 3)), axis=0).T @ [size, 1] for size in range(3, 7)
}


class _Method(Protocol):
    def solve(self, problem: Problem) -> list[Outcome]: ...


class _Prepared(NamedTuple):
    frame: Frame
    readings: Readings
    placement: Placement


class Estimator:
    """Turns frames of RSS into fixes of the robot's base.

    `on_complaint(kind, message)` hears of readings that could not be used.
    """

    def __init__(
        self,
        site: Site,
        method: str = "auto",
        settings: EstimatorSettings | None = None,
        on_complaint: Callable[[str, str], None] | None = None,
    ) -> None:
        self.site = site
        self.method = checked_method(method)
        self.settings = settings or EstimatorSettings()
        self._on_complaint = on_complaint
        self._screen = Screen(site)
        self._level = place_receiver(site.receiver, LEVEL)
        self._gain = self.settings.unknown_gain and self.method == "auto"
        self._method: _Method
        if self.method.endswith("aoa"):
            self._method = AngleOfArrival(weighted=self.method == "weighted_aoa")
        elif self.method == "auto":
            self._method = Auto()
        else:
            self._method = NewtonRaphson(self.settings, use_rrc=self.method == "rrc")

    def locate(self, frame: Frame) -> Fix:
        """The fix for one frame. Bad readings give `Status.NO_FIX`, never an exception."""
        return self._solved([self._prepared(frame)])[0]

    def locate_many(self, frames: Iterable[Frame]) -> Iterator[Fix]:
        """A fix for each frame, in order: as `locate`, but batched and so much faster."""
        for batch in self._batches(map(self._prepared, frames)):
            yield from self._solved(batch)

    def reset(self) -> None:
        """Forget the previous fix. It only ever speeds up the next."""
        if isinstance(self._method, Auto):
            self._method.forget()

    def _prepared(self, frame: Frame) -> _Prepared:
        readings = self._screen(frame)
        if self._on_complaint:
            for complaint in readings.complaints:
                self._on_complaint(*complaint)
        if self.method == "auto":
            readings = in_view(self.site, readings)
        if frame.attitude is LEVEL:
            return _Prepared(frame, readings, self._level)
        return _Prepared(frame, readings, place_receiver(self.site.receiver, frame.attitude))

    def _batches(self, prepared: Iterator[_Prepared]) -> Iterator[list[_Prepared]]:
        """Runs of frames that read few enough LEDs, between them, to share arrays."""
        if len(self.site.leds) <= _BATCH_LEDS:
            yield from iter(lambda: list(islice(prepared, _BATCH_FRAMES)), [])
            return
        batch: list[_Prepared] = []
        seen: set[int] = set()
        for each in prepared:
            leds = set(each.readings.leds.tolist())
            limit = max(_BATCH_LEDS, 1.3 * len(leds))
            if batch and (len(seen | leds) > limit or len(batch) * limit >= 20_000):
                yield batch
                batch, seen = [], set()
            batch.append(each)
            seen |= leds
        if batch:
            yield batch

    def _solved(self, batch: list[_Prepared]) -> list[Fix]:
        readings = [each.readings for each in batch]
        problem = build_problem(self.site, readings, [each.placement for each in batch], self._gain)
        level = problem.level()
        lit = level > FAINT_SIGMAS
        # A dark LED says where the receiver is not, so two lit ones may be enough.
        enough = (np.add.reduce(lit, 1) >= 2) & np.logical_or.reduce(level > LIT_SIGMAS, 1)
        enough &= np.add.reduce(level * level * lit, 1) > _LEAST_LIGHT
        solvable = enough.nonzero()[0]
        outcomes: dict[int, Outcome] = {}
        if solvable.size:
            some = problem if solvable.size == len(batch) else problem.rows(solvable)
            outcomes = dict(zip(solvable.tolist(), self._method.solve(some), strict=True))
        return [
            self._fix(each, outcomes.get(row), problem.leds.ids, lit[row])
            for row, each in enumerate(batch)
        ]

    def _fix(self, prepared: _Prepared, outcome: Outcome | None, ids: Array, lit: Array) -> Fix:
        frame, readings, placement = prepared
        rejected = readings.rejected_ids
        if outcome is None:
            reason = Reason.INCONSISTENT if len(rejected) > 1 else Reason.TOO_FEW_LEDS
            outcome = Outcome(Reason.MALFORMED if readings.malformed else reason)
        reason, state, covariance, set_aside, solutions = outcome
        if state is None or covariance is None:
            return Fix(frame.stamp, Status.NO_FIX, reason, rejected_ids=rejected)
        if not sum(covariance.diagonal()[:3].tolist()) <= self.settings.max_sigma**2:
            reason = reason if reason is Reason.AMBIGUOUS else Reason.POOR_GEOMETRY
            return Fix(frame.stamp, Status.NO_FIX, reason, rejected_ids=rejected)
        if set_aside is not None:
            rejected, lit = tuple(sorted((*rejected, *ids[set_aside].tolist()))), lit & ~set_aside
        if rejected and reason is Reason.NONE:
            reason = Reason.LEDS_REJECTED
        status = Status.OK if reason is Reason.NONE else Status.DEGRADED
        base, used = _of_base(state, covariance, placement), tuple(ids[lit].tolist())
        photodiode = Estimate(state[:3], covariance[:3, :3])
        return Fix(
            frame.stamp,
            status,
            reason,
            *base,
            used,
            rejected,
            photodiode=photodiode,
            solutions=solutions,
        )


def _of_base(state: Array, covariance: Array, placement: Placement) -> tuple[Array, Array]:
    """Take the mount off the photodiode's position, and add what is unknown of it."""
    position, spread = state[:3] - placement.offset, placement.offset_spread
    if len(state) >= 5:
        # The tilt that was solved for says something of the heading, and so of the offset.
        to_base = np.concatenate([np.eye(3), -spread], axis=1)
        position -= spread @ state[3:5]
        covariance = to_base @ covariance[:5, :5] @ to_base.T
    elif np.count_nonzero(spread):
        covariance = covariance[:3, :3] + spread @ spread.T
    return position, covariance.take(_UPPER_TRIANGLE[len(covariance)])
