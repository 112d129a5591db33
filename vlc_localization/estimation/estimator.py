"""The estimator that the node and `vlc-loc locate` share."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import NamedTuple, Protocol

import numpy as np

from ..model.attitude import LEVEL, Placement, place_receiver
from ..model.frame import Estimate, Fix, Frame, Odometry, Reason, Status, mounted
from ..model.site import Site
from ..model.types import Array
from .auto import Auto
from .lamp_gains import LampGains
from .last_place import LastPlace
from .outcome import Outcome
from .problem import Problem, build_problem
from .published.aoa import AngleOfArrival
from .published.newton import NewtonRaphson
from .readings import FAINT_SIGMAS, LIT_SIGMAS, Readings, Screen, in_view
from .repeats import Repeats
from .settings import EstimatorSettings, checked_method
from .wide import spread_of, wide_outcome

_FIRST_BATCH, _BATCH_FRAMES = 16, 1000
_MOVING = 1e-3  # m from one frame to the next
_BATCH_LEDS = 64
_LEAST_LIGHT = 30.0  # summed squares, in sigmas; noise alone reaches less
# Flat indices that read a symmetric 3 × 3 out of the upper triangle of a matrix of each size.
_UPPER_TRIANGLE: dict[int, Array] = {
    size: np.sort(np.indices((3, 3)), axis=0).T @ [size, 1] for size in range(3, 7)
}


class _Method(Protocol):
    def solve(self, problem: Problem) -> list[Outcome]: ...


class Sight(NamedTuple):
    """A frame, and those of its readings that can be used."""

    frame: Frame
    readings: Readings


class Estimator:
    """Turns frames of RSS into fixes of the robot's base, and learns the lamps' gains from them.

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
        self._unknown_gain = self.settings.unknown_gain and self.method == "auto"
        self._vague_variance = min(self.settings.max_sigma**2, spread_of(site.bounds))
        self._method: _Method
        if self.method.endswith("aoa"):
            self._method = AngleOfArrival(weighted=self.method == "weighted_aoa")
        elif self.method == "auto":
            self._method = Auto()
        else:
            self._method = NewtonRaphson(self.settings, use_rrc=self.method == "rrc")
        self.reset()

    def locate(self, frame: Frame) -> Fix:
        """The fix for one frame. Bad readings give `Status.NO_FIX`, never an exception."""
        return self.solve(self.screened(frame))

    def locate_many(self, frames: Iterable[Frame]) -> Iterator[Fix]:
        """A fix for each frame, in order: as `locate`, but batched and so much faster."""
        return self.solve_many(map(self.screened, frames))

    def reset(self) -> None:
        """Forget the previous fix, and what has been learnt of the lamps."""
        self.gains, self.repeats = LampGains(self.site), Repeats(self.site)
        self._last_place = LastPlace()
        self._odometry: Odometry | None = None
        if isinstance(self._method, Auto):
            self._method.forget()

    def screened(self, frame: Frame, odometry: Odometry | None = None) -> Sight:
        """The first half of `locate`. Odometry shows when readings ought to change."""
        readings = self._screen(frame)
        if self._on_complaint:
            for complaint in readings.complaints:
                self._on_complaint(*complaint)
        before, self._odometry = self._odometry, odometry
        moving = math.dist(before[:2], odometry[:2]) > _MOVING if before and odometry else None
        if (frozen := self.repeats.frozen(readings, moving)) is not None:
            ids = sorted(
                (*readings.rejected_ids, *self.site.leds.ids[readings.leds[frozen]].tolist())
            )
            readings = readings.kept(~frozen)._replace(
                rejected_ids=tuple(ids), refusal=Reason.FROZEN
            )
        return Sight(frame, in_view(self.site, readings) if self.method == "auto" else readings)

    def solve(self, sight: Sight, learn: bool = True) -> Fix:
        """The second half of `locate`."""
        return self._solved([sight], learn)[0]

    def solve_many(self, sights: Iterable[Sight]) -> Iterator[Fix]:
        """Batches are short while the gains change, since a change makes the rest of one stale."""
        stream, size = iter(sights), _FIRST_BATCH
        waiting: list[Sight] = []
        while waiting := waiting + list(islice(stream, max(size - len(waiting), 0))):
            site = self.gains.site
            fixes = self._solved(self._sharing_leds(waiting[:size]), learn=True)
            yield from fixes
            waiting = waiting[len(fixes) :]
            size = min(2 * size, _BATCH_FRAMES) if self.gains.site is site else _FIRST_BATCH

    def _sharing_leds(self, sights: list[Sight]) -> list[Sight]:
        """The first frames, as far as they read few enough LEDs between them to share arrays."""
        seen: set[int] = set()
        for count, sight in enumerate(sights if len(self.site.leds) > _BATCH_LEDS else ()):
            seen.update(sight.readings.leds.tolist())
            limit = max(_BATCH_LEDS, 1.3 * len(sight.readings.leds))
            if count and (len(seen) > limit or count * limit >= 20_000):
                return sights[:count]
        return sights

    def _placement(self, frame: Frame) -> Placement:
        if frame.attitude is LEVEL and frame.mount is None:
            return self._level
        return place_receiver(mounted(self.site.receiver, frame.mount), frame.attitude)

    def _solved(self, batch: list[Sight], learn: bool) -> list[Fix]:
        """The fixes of the frames, up to the first that changes the gains."""
        placements = [self._placement(each.frame) for each in batch]
        readings = [each.readings for each in batch]
        problem = build_problem(self.gains.site, readings, placements, self._unknown_gain)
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
        fixes, learn = [], learn and self.method == "auto" and not self._unknown_gain
        max_sigma = self.settings.max_sigma
        for row, (sight, placement) in enumerate(zip(batch, placements, strict=True)):
            refusal = sight.readings.refusal
            outcome = outcomes.get(row)
            if outcome is None or (refusal is Reason.FROZEN and outcome.covariance is None):
                outcome = Outcome(Reason.TOO_FEW_LEDS if refusal is Reason.NONE else refusal)
            given = (self._is_vague(outcome) and wide_outcome(problem, row, max_sigma)) or outcome
            if self.method == "auto":
                given = self._last_place.covered(sight.frame.stamp, problem, row, given)
            fixes.append(self._fix(sight, placement, given, problem.leds.ids, lit[row]))
            if learn and self.gains.take(sight.frame.stamp, sight.readings, placement, outcome):
                break
        return fixes

    def _is_vague(self, outcome: Outcome) -> bool:
        """Whether the optimum, if there is one, says less than the bounds and the dark LEDs do."""
        if self.method != "auto" or self._unknown_gain or outcome.set_aside is not None:
            return False
        if outcome.covariance is None:
            return outcome.reason is Reason.TOO_FEW_LEDS
        return sum(outcome.covariance.diagonal()[:3].tolist()) > self._vague_variance

    def _fix(
        self, sight: Sight, placement: Placement, outcome: Outcome, ids: Array, lit: Array
    ) -> Fix:
        stamp, rejected = sight.frame.stamp, sight.readings.rejected_ids
        reason, state, covariance, set_aside, solutions, _ = outcome
        if state is None or covariance is None:
            return Fix(stamp, Status.NO_FIX, reason, rejected_ids=rejected)
        if not sum(covariance.diagonal()[:3].tolist()) <= self.settings.max_sigma**2:
            reason = reason if reason is Reason.AMBIGUOUS else Reason.POOR_GEOMETRY
            return Fix(stamp, Status.NO_FIX, reason, rejected_ids=rejected)
        if set_aside is not None:
            rejected, lit = tuple(sorted((*rejected, *ids[set_aside].tolist()))), lit & ~set_aside
        if rejected and reason is Reason.NONE:
            reason = Reason.LEDS_REJECTED
        status = Status.OK if reason is Reason.NONE else Status.DEGRADED
        base, used = _of_base(state, covariance, placement), tuple(ids[lit].tolist())
        photodiode = Estimate(state[:3], covariance[:3, :3])
        return Fix(stamp, status, reason, *base, used, rejected, None, None, photodiode, solutions)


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
