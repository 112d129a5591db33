"""Records in; fixes, poses and health out. The node, `locate` and the library all go this way."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import islice

import numpy as np

from .estimation.settings import EstimatorSettings
from .estimation.weighing import Weigher
from .model.frame import Fix, Reason, Record, Status
from .model.health import Finding, Health, listed
from .model.light_changes import described
from .model.site import Site
from .streams.order import Order, Sequence
from .tracking.belief import Belief
from .tracking.correction import Sight
from .tracking.rivals import Weighings
from .tracking.settings import TrackerSettings

_REVIEW_PERIOD = 10  # frames
_FIRST_BATCH, _BATCH_FRAMES, _BATCH_LEDS = 16, 1000, 64


class Pipeline:
    """It tracks from the first odometry on, or from the start if `tracking`."""

    def __init__(
        self,
        site: Site,
        method: str,
        estimator: EstimatorSettings,
        tracker: TrackerSettings,
        health: Health,
        tracking: bool,
    ) -> None:
        self._site, self._health = site, health
        self._weigher_at = lru_cache(8)(
            lambda rise: Weigher(_raised(site, rise), method, estimator)
        )
        self._weigher_at(0.0)
        self.belief = Belief(site, method, estimator, tracker, health.complain)
        self.belief.tracking = tracking
        self._sequence = Sequence(health.complain)
        self._frames = self.restarts = 0

    def process(self, record: Record) -> tuple[Fix, Fix | None]:
        """A record's own fix, and the tracked pose after it."""
        belief = self.belief
        sight = belief.predict(record)
        belief.update(sight, self._weighed([sight])[0])
        return belief.fix(), belief.pose(sight) if belief.tracking else None

    def process_live(self, record: Record) -> tuple[Fix, Fix | None]:
        """The same for a stream, whose frames may be late, and whose time may start again."""
        order = self._sequence.order_of(record.frame)
        if order is Order.RESTART:
            self.restarts += 1
            self.belief.restart()
        self.belief.tracking |= record.odometry is not None
        fix, pose = self.process(record)
        self._count_frame()
        late = order is Order.LATE
        return Fix(fix.stamp, Status.NO_FIX, Reason.OUT_OF_ORDER) if late else fix, pose

    def fixes(self, records: Iterable[Record]) -> Iterator[Fix]:
        """Each record's own fix, with no tracking and in any order of time, and so in batches.

        A change of the prior makes the rest of a batch stale, so they are short while it changes.
        """
        belief, size = self.belief, _FIRST_BATCH
        stream = map(belief.predict, records)
        waiting: list[Sight] = []
        while waiting := waiting + list(islice(stream, max(size - len(waiting), 0))):
            batch, prior, done = self._sharing_leds(waiting[:size]), belief.prior, 0
            for weighings in self._weighed(batch):
                belief.update(batch[done], weighings)
                self._count_frame()
                done += 1
                yield belief.fix()
                if belief.prior is not prior:
                    break
            waiting = waiting[done:]
            size = min(2 * size, _BATCH_FRAMES) if belief.prior is prior else done

    def reset(self) -> None:
        self.belief.reset()
        self._sequence.forget()

    def restart(self) -> None:
        """The clock has gone back."""
        self.restarts += 1
        self.belief.restart()
        self._sequence.forget()

    def review(self) -> None:
        """Bring the health record up to date."""
        belief, health = self.belief, self._health
        self._note_faults()
        lamps = belief.suspects.findings(belief.repeats.frozen_ids)
        health.update("LEDs", () if belief.misfit.is_notable else lamps, belief.suspects.figures())
        log_gain, variance, met = belief.lead.lamps.learnt()
        gains, figures = described(self._site.leds.ids[met], log_gain[met], np.sqrt(variance[met]))
        # Under a site that fits badly, the gains only make up for its errors.
        health.update("light", list(belief.misfit.findings()) or gains, figures)
        figures = {
            name: ", ".join(
                f"{mean:.3f} ± {sigma:.3f}" for mean, sigma in zip(*values, strict=True)
            )
            for name, values in (belief.lead.errors if belief.lead.is_checked else {}).items()
        }
        health.update("robot", [*belief.faults(), *belief.learnt()], figures)

    def _weighed(self, sights: list[Sight]) -> list[Weighings]:
        """Each frame, once under each account of the light."""
        belief = self.belief
        (readings, placements), priors = (
            zip(*map(belief.lend, sights), strict=True),
            belief.priors(),
        )
        each = (
            self._weigher_at(belief.rise).weigh(readings, placements, x, belief.near)
            for x in priors.values()
        )
        return [dict(zip(priors, weighed, strict=True)) for weighed in zip(*each, strict=True)]

    def _sharing_leds(self, sights: list[Sight]) -> list[Sight]:
        """The first frames, as far as they read few enough LEDs between them to share arrays."""
        seen: set[int] = set()
        for count, sight in enumerate(sights if len(self._site.leds) > _BATCH_LEDS else ()):
            seen.update(sight.readings.leds.tolist())
            limit = max(_BATCH_LEDS, 1.3 * len(sight.readings.leds))
            if count and (len(seen) > limit or count * limit >= 20_000):
                return sights[:count]
        return sights

    def _count_frame(self) -> None:
        self._frames += 1
        if self._frames % _REVIEW_PERIOD == 0:
            self._note_faults()

    def _note_faults(self) -> None:
        """What is set aside may pass, so it is looked for more often than the record is read."""
        found = []
        if frozen := self.belief.repeats.frozen_ids:
            text = f"the readings of LED {listed(frozen)} are frozen: they repeat old values"
            found = [
                Finding("frozen", f"{text}, and are set aside. Check the receiver and its driver")
            ]
        self._health.update("receiver", found, {})
        if self.belief.tracking:
            self._health.remember(self.belief.faults())


def _raised(site: Site, rise: float) -> Site:
    if not rise or (height := site.receiver.fixed_height) is None:
        return site
    return replace(site, receiver=replace(site.receiver, fixed_height=height + rise))
