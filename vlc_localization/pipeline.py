"""Records in; fixes, poses and health out. The node, `locate` and the library all go this way."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from .estimation.locator import Estimate, Locator
from .estimation.settings import EstimatorSettings
from .model.attitude import LEVEL, UNKNOWN_HEADING, Attitude, Placement, place_receiver
from .model.codes import Codes
from .model.frame import LATEST_READING, Fix, Frame, Odometry, Reason, Record, Status, mounted
from .model.health import Health
from .model.light_changes import describe_gains
from .model.on_map import on_the_map
from .model.readings import Readings, Screen, in_view
from .model.site import Site
from .model.types import Array
from .streams.frame_queue import Observation
from .streams.frozen import FrozenChannels
from .streams.order import Order, OrderChecker
from .tracking import lending
from .tracking.last_place import LastPlace
from .tracking.lending import Lent
from .tracking.pace import Pace
from .tracking.settings import TrackerSettings
from .tracking.tracker import GaussianSumTracker

_REVIEW_PERIOD = 10  # frames
_FIRST_BATCH, _BATCH_FRAMES, _BATCH_LEDS = 16, 1000, 64


class _Screened(NamedTuple):
    frame: Frame
    readings: Readings


class Pipeline:
    """It tracks from the first odometry on, or from the start if `tracking`.

    Until then any frame may be from anywhere, and the tracker learns only the lamps from them.
    """

    def __init__(
        self,
        site: Site,
        method: str,
        estimator: EstimatorSettings,
        tracker: TrackerSettings,
        health: Health,
        tracking: bool,
    ) -> None:
        self._site, self._health, self._is_auto = site, health, method == "auto"
        self._locator_at = lru_cache(8)(
            lambda rise: Locator(_raised(site, rise), method, estimator)
        )
        self._locator_at(0.0)
        self._screen, self._codes = Screen(site), Codes(site)
        self._level = place_receiver(site.receiver, LEVEL)
        self._settings = tracker, estimator.max_sigma, estimator.unknown_gain
        self._sequence = OrderChecker(health.complain)
        self.tracking, self._frames, self.restarts = tracking, 0, 0
        self._forget()

    @cached_property
    def tracker(self) -> GaussianSumTracker:
        """It is made when it is first needed, which a few unrelated frames never do."""
        return GaussianSumTracker(self._site, *self._settings)

    def process(self, record: Record) -> tuple[Fix, Fix | None]:
        """A record's own fix, and the tracked pose after it."""
        screened = self._screened(record)
        if self.tracking:
            return self._tracked(screened, record.odometry)
        return self._untracked(screened, self._estimates([screened])[0]), None

    def process_live(self, record: Record) -> tuple[Fix, Fix | None]:
        """The same for a stream, whose frames may be late, and whose time may start again."""
        order = self._sequence.order_of(record.frame)
        if order is Order.RESTART:
            self._restart_time()
        self.tracking |= record.odometry is not None
        fix, pose = self.process(record)
        self._count_frame()
        late = order is Order.LATE
        return Fix(fix.stamp, Status.NO_FIX, Reason.OUT_OF_ORDER) if late else fix, pose

    def fixes(self, records: Iterable[Record]) -> Iterator[Fix]:
        """Each record's own fix, with no tracking and in any order of time, and so in batches.

        A change of what is lent makes the rest of a batch stale, so they are short meanwhile.
        """
        stream, size = map(self._screened, records), _FIRST_BATCH
        waiting: list[_Screened] = []
        while waiting := waiting + list(islice(stream, max(size - len(waiting), 0))):
            batch, lent, done = self._sharing_leds(waiting[:size]), self.lent, 0
            for screened, estimate in zip(batch, self._estimates(batch), strict=True):
                self._count_frame()
                done += 1
                yield self._untracked(screened, estimate)
                if self.lent is not lent:
                    break
            waiting = waiting[done:]
            size = min(2 * size, _BATCH_FRAMES) if self.lent is lent else done

    def other_places(self) -> list[Array]:
        """Where (2,) the robot may be, if not at the tracked pose. The last own fix is one."""
        readout, own = self.tracker.readout, self._fix.position
        places = [] if readout is None else list(readout.other_places)
        return places if own is None else [*places, own[:2]]

    def reset(self) -> None:
        self.tracker.reset()
        self._sequence.forget()
        self._forget()

    def restart(self) -> None:
        """The clock has gone back."""
        self._restart_time()
        self._sequence.forget()

    def review(self) -> None:
        """Bring the health record up to date."""
        tracker, health, best = self.tracker, self._health, self.tracker.filter.mixture[0]
        self._note_faults()
        lamps, of_site = tracker.diagnosis.lamps, list(tracker.diagnosis.of_site())
        found = () if of_site else lamps.findings(self._frozen.ids)
        health.update("LEDs", found, lamps.figures())
        log_gains, variances = tracker.filter.lamps.log_gains(best)
        seen = tracker.filter.lamps.are_seen
        gains, figures = describe_gains(
            self._site.leds.ids[seen], log_gains[seen], variances[seen] ** 0.5
        )
        # Under a site that fits badly, the gains only make up for its errors.
        health.update("light", of_site or gains, figures)
        figures = {
            name: ", ".join(
                f"{mean:.3f} ± {sigma:.3f}" for mean, sigma in zip(*values, strict=True)
            )
            for name, values in (tracker.diagnosis.errors(best) if self.tracking else {}).items()
        }
        health.update("robot", tracker.findings(), figures)

    def _forget(self) -> None:
        self.lent, self._fix = Lent(), Fix(0.0, Status.NO_FIX)
        self._near: Any = None  # where the estimator searches from
        self._pace, self._last_place = Pace(), LastPlace(self._site)
        self._frozen, self._doubt = FrozenChannels(self._site), lending.Doubt()

    def _restart_time(self) -> None:
        self.restarts += 1
        self.tracker.restart()
        self._frozen, self._near = FrozenChannels(self._site), None

    def _screened(self, record: Record) -> _Screened:
        """A record's frame, with its usable readings."""
        site, frame = self._site, record.frame
        readout = self.tracker.readout if self.tracking else None
        named = self._codes.with_led_ids(frame, readout.pose if readout else None)
        readings = self._screen(named or Frame(frame.stamp, frame.led_ids[:0], frame.rss[:0]))
        if named is None:
            readings = readings._replace(refusal=Reason.AMBIGUOUS)
        for complaint in readings.complaints:
            self._health.complain(*complaint)
        if (frozen := self._frozen.stale_readings(readings, record.odometry)) is not None:
            readings = readings.without(site, frozen)._replace(refusal=Reason.FROZEN)
        if site.receiver.hidden_sector_deg[1]:
            known = readout if readout and self.tracker.knows_heading else None
            readings = lending.without_hidden_sector(site, readings, known)
        return _Screened(frame, in_view(site, readings) if self._is_auto else readings)

    def _tracked(self, screened: _Screened, odometry: Odometry | None) -> tuple[Fix, Fix]:
        (frame, readings), tracker = screened, self.tracker
        estimate = self._estimates([screened])[0]
        self._near = estimate.outcome.warm_start
        is_late = (tracker.now or 0.0) - frame.stamp > LATEST_READING
        if not is_late:
            tracker.update(frame.stamp, odometry, _observation(screened, estimate))
        pose = tracker.pose(Reason.OUT_OF_ORDER if is_late else readings.refusal)
        fix = self._own_fix(screened, self._with_heading(frame, estimate))
        if tracker.knows_heading:
            fix = lending.corrected(fix, tracker)
        self.lent = lending.lent_by(tracker)
        if pose.position is None and pose.reason is Reason.COASTING and not tracker.readout:
            reason = fix.reason if fix.position is None else Reason.POOR_GEOMETRY
            pose = Fix(frame.stamp, Status.NO_FIX, reason, rejected_ids=fix.rejected_ids)
        self._fix = on_the_map(self._site, lending.widened(fix, self.lent.sigma))
        return self._fix, pose

    def _untracked(self, screened: _Screened, estimate: Estimate) -> Fix:
        # A frame that is learnt from must come out as it would in a batch, which has no `near`.
        self._near = None if estimate.outcome.has_fault else estimate.outcome.warm_start
        fix = self._own_fix(screened, estimate)
        if self._is_auto and (gap := self._pace.gap(screened.frame.stamp, estimate.outcome)):
            suspects = _one_lamp_or_none(self._site, estimate.rejected_ids)
            is_explained = self.tracker.learn(_observation(screened, estimate), suspects, *gap)
            lent = self._doubt.held(lending.lent_by(self.tracker), seconds=gap[1])
            is_learning = lent.differs_from(self.lent)
            self._pace.rest(is_learning)
            self.lent = lent if is_learning and is_explained else self.lent
        self._fix = on_the_map(self._site, lending.widened(fix, self.lent.sigma))
        return self._fix

    def _own_fix(self, screened: _Screened, estimate: Estimate) -> Fix:
        frame, readings = screened
        if self._is_auto:
            estimate = self._last_place.covered(frame.stamp, readings, self.lent.prior, estimate)
        return estimate.fix(frame.stamp)

    def _estimates(self, batch: list[_Screened]) -> list[Estimate]:
        placements = [self._placement(each.frame) for each in batch]
        locator, readings = self._locator_at(self.lent.rise), [each.readings for each in batch]
        return locator.locate(readings, placements, self.lent.prior, self._near)

    def _with_heading(self, frame: Frame, estimate: Estimate) -> Estimate:
        """The photodiode's offset under the heading that is known now, which may be none."""
        if len(estimate.outcome.state if estimate.outcome.state is not None else ()) > 3:
            return estimate
        return estimate._replace(placement=self._placement(frame))

    def _placement(self, frame: Frame) -> Placement:
        """Of the photodiode on the base, with the tracker's heading if the frame has none."""
        receiver, attitude = self._site.receiver, frame.attitude
        readout = self.tracker.readout if self.tracking and self.tracker.knows_heading else None
        needs_heading = readout and frame.tilted_mount(receiver)[:, :2].any()
        if readout and needs_heading and attitude.heading is UNKNOWN_HEADING:
            attitude = Attitude(attitude.roll, attitude.pitch, lending.heading_of(readout))
        if attitude is LEVEL and frame.mount is None:
            return self._level
        return place_receiver(mounted(receiver, frame.mount), attitude)

    def _sharing_leds(self, batch: list[_Screened]) -> list[_Screened]:
        """The first frames, as far as they read few enough LEDs between them to share arrays."""
        seen: set[int] = set()
        for count, (_, readings) in enumerate(batch if len(self._site.leds) > _BATCH_LEDS else ()):
            seen.update(readings.leds.tolist())
            limit = max(_BATCH_LEDS, 1.3 * len(readings.leds))
            if count and (len(seen) > limit or count * limit >= 20_000):
                return batch[:count]
        return batch

    def _count_frame(self) -> None:
        self._frames += 1
        if self._frames % _REVIEW_PERIOD == 0:
            self._note_faults()

    def _note_faults(self) -> None:
        """A fault may pass, so it is looked for more often than the record is read."""
        self._health.update("receiver", self._frozen.findings(), {})
        if self.tracking:
            self._health.remember(self.tracker.findings())


def _observation(screened: _Screened, estimate: Estimate) -> Observation:
    state, fits = estimate.outcome.state, estimate.outcome.reason is not Reason.INCONSISTENT
    return Observation(*screened, None if state is None else state[:3], fits)


def _one_lamp_or_none(site: Site, led_ids: tuple[int, ...]) -> Array:
    """One lamp that a fix rejects is likely in a shadow. More are likely dimmed."""
    ids = np.array(led_ids, int)
    return ids if len(set(site.leds.vap[site.index_of(ids)[0]].tolist())) == 1 else ids[:0]


def _raised(site: Site, rise: float) -> Site:
    if not rise or (height := site.receiver.fixed_height) is None:
        return site
    return replace(site, receiver=replace(site.receiver, fixed_height=height + rise))
