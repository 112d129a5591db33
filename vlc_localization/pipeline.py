"""Records in; fixes, poses and health out. The node and `locate` both go this way."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from .estimation.estimator import Estimator, Sight
from .estimation.failures import Failures
from .estimation.settings import EstimatorSettings
from .model.attitude import UNKNOWN_HEADING
from .model.frame import Fix, Frame, Reason, Record, Status
from .model.health import Finding, Health, listed
from .model.light_changes import described
from .model.site import Site
from .model.types import Array
from .streams.order import Order, Sequence
from .tracking.memory import Memory
from .tracking.settings import TrackerSettings
from .tracking.tracker import Tracker

_REVIEW_PERIOD = 10  # frames


class Pipeline:
    """The tracker runs from the first odometry on, or from the start if `tracking`."""

    def __init__(
        self,
        site: Site,
        method: str,
        estimator: EstimatorSettings,
        tracker: TrackerSettings,
        health: Health,
        tracking: bool,
    ) -> None:
        self._site, self._health, self.tracking = site, health, tracking
        self._estimator = Estimator(site, method, estimator, health.complain)
        self.tracker = Tracker(self._estimator, tracker)
        self._sequence = Sequence(health.complain)
        self._failures = Failures(site)
        self._frames = self.restarts = 0
        self._recalled: Memory | None = None
        self._as_stated: Estimator | None = None  # a check on recalled gains, until the first fix

    def process(self, record: Record, on_fix: Callable[[Fix], None] | None = None) -> Fix | None:
        """The tracked pose after a record. Its own fix is ready sooner, and goes to `on_fix`."""
        frame, odometry = record.frame, record.odometry
        in_order = self._follow_time(frame)
        self.tracking |= odometry is not None
        sight = self._estimator.screened(frame, odometry)
        if self._as_stated:
            self._check_recalled_gains(self._as_stated, sight)
        fix = (
            self.tracker.locate(sight, odometry) if self.tracking else self._estimator.solve(sight)
        )
        self._failures.counted(fix)
        if on_fix:
            on_fix(self._own_fix(record, sight, fix) if in_order else _late(frame))
        pose = self.tracker.correct(sight, odometry, fix) if self.tracking else None
        self._count_frame()
        return pose

    def fixes(self, records: Iterable[Record]) -> Iterator[Fix]:
        """Each record's own fix, with no tracking and in any order of time, and so in batches."""

        def screened(record: Record) -> Sight:
            self._count_frame()
            return self._estimator.screened(record.frame, record.odometry)

        return map(self._failures.counted, self._estimator.solve_many(map(screened, records)))

    def reset(self) -> None:
        self._estimator.reset()
        self.tracker.reset()
        self._sequence.forget()
        self._recalled = None

    def remount(self, turn: float) -> None:
        """A mount has become known, and what was learnt without it is void."""
        memory = None if self.tracker.has_moved else self._recalled
        self._estimator.reset()
        self.tracker.remount(turn)
        if memory:
            self.recall(memory)  # the first frames could not agree with it

    def review(self) -> None:
        """Bring the health record up to date."""
        self._note_faults()
        self._health.update("LEDs", *self._failures.described(self._estimator.repeats.frozen_ids))
        log_gain, variance, met = self._gains()
        ids, errors = self._site.leds.ids[met], self.tracker.errors
        self._health.update("light", *described(ids, log_gain[met], np.sqrt(variance[met])))
        figures = {
            name: ", ".join(
                f"{mean:.3f} ± {sigma:.3f}" for mean, sigma in zip(*values, strict=True)
            )
            for name, values in errors.items()
        }
        self._health.update("robot", [*self.tracker.faults(), *self.tracker.learnt()], figures)

    def memory(self) -> Memory:
        log_gain, variance, met = self._gains()
        lamps = zip(log_gain[met].tolist(), np.sqrt(variance[met]).tolist(), strict=True)
        gains = dict(zip(self._site.leds.ids[met].tolist(), lamps, strict=True))
        return Memory(self.tracker.remembered_pose(), self.tracker.errors, gains)

    def recall(self, memory: Memory) -> None:
        self._recalled = memory
        log_gain, sigma = np.zeros((2, len(self._site.leds)))
        index, known = self._site.index_of(np.array(list(memory.gains), int))
        log_gain[index[known]], sigma[index[known]] = np.reshape(
            list(memory.gains.values()), (-1, 2)
        )[known].T
        if (np.abs(log_gain) > 3 * sigma).any():
            self._estimator.gains.recall(log_gain, sigma**2)
            if memory.pose:
                own = self._estimator
                self._as_stated = Estimator(self._site, own.method, own.settings)
        self.tracker.recall(memory.pose, memory.errors)

    def _check_recalled_gains(self, as_stated: Estimator, sight: Sight) -> None:
        """The light may be the site's again. Old gains would then fit it at some other place."""
        kept, stated = (each.solve(sight, learn=False) for each in (self._estimator, as_stated))
        if kept.photodiode or stated.photodiode:
            self._as_stated = None
        recognises = partial(self.tracker.recognises, sight.frame)
        if recognises(stated) and not recognises(kept):
            self._estimator.reset()

    def _follow_time(self, frame: Frame) -> bool:
        """Says whether a frame is the newest. Where time has started again, so does all else."""
        order = self._sequence.order_of(frame)
        if order is Order.RESTART:
            self.restarts += 1
            self._estimator.reset()
            self.tracker.reset()
        return order is not Order.LATE

    def _own_fix(self, record: Record, sight: Sight, fix: Fix) -> Fix:
        """The tracker sets a frame's own heading aside, which its own fix need not."""
        headed = record.odometry and record.frame.attitude.heading is not UNKNOWN_HEADING
        fix = self._estimator.solve(sight, learn=False) if headed else fix
        return self.tracker.mended(fix, sight.frame)

    def _gains(self) -> tuple[Array, Array, Array]:
        own, lead = self._estimator.gains, self.tracker.lead
        return lead.gains.learnt() if lead else (own.log_gain, own.variance, own.seen)

    def _count_frame(self) -> None:
        self._frames += 1
        if self._frames % _REVIEW_PERIOD == 0:
            self._note_faults()

    def _note_faults(self) -> None:
        """What is set aside may pass, so it is looked for more often than the record is read."""
        frozen = self._estimator.repeats.frozen_ids
        text = f"the readings of LED {listed(frozen)} are frozen: they repeat old values"
        found = [Finding("frozen", f"{text}, and are set aside. Check the receiver and its driver")]
        self._health.update("receiver", found if frozen else [], {})
        self._health.remember(self.tracker.faults())


def _late(frame: Frame) -> Fix:
    return Fix(frame.stamp, Status.NO_FIX, Reason.OUT_OF_ORDER)
