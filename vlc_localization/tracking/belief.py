"""The one owner of all that outlives a frame: the pose, the robot's errors, the lamps' gains, and
which sources are trusted.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..estimation.doubts import RIVAL_MARGIN
from ..estimation.prior import Prior
from ..estimation.problem import build_problem
from ..estimation.readings import LIT_SIGMAS, Readings, Screen, in_view
from ..estimation.settings import EstimatorSettings
from ..estimation.weighing import Weighed
from ..model.attitude import LEVEL, UNKNOWN_HEADING, Attitude, Placement, place_receiver
from ..model.codes import Codes
from ..model.frame import LATEST_READING, Fix, Frame, Odometry, Reason, Record, Status, mounted
from ..model.health import Finding
from ..model.on_map import on_the_map
from ..model.site import Site
from ..model.types import Array
from . import readout, starts
from .correction import Evidence, Sight, Trial
from .last_place import LastPlace
from .misfit import Misfit
from .pace import Pace
from .path_fit import Path
from .repeats import Repeats
from .rivals import Rivals, Weighings
from .settings import TrackerSettings
from .summary import Errors, Memory, findings_on
from .suspects import Suspects, behind_mast
from .track import Track, firm
from .trail import Trail

_GUESSED_MOTION = 0.05  # s; light that is further ahead of odometry waits for it
_STILL = 0.02  # m and rad
_TILTS = np.zeros((3, 2)), np.eye(3, 2)


class Belief:
    """While `tracking`, each frame follows from the last. Until then any may be from anywhere."""

    def __init__(
        self,
        site: Site,
        method: str,
        estimator: EstimatorSettings,
        settings: TrackerSettings,
        complain: Callable[[str, str], None],
    ) -> None:
        self._site, self._settings, self._complain = site, settings, complain
        self._is_auto, self._max_sigma = method == "auto", estimator.max_sigma
        self._unknown_gain = estimator.unknown_gain
        self._screen, self._level = Screen(site), place_receiver(site.receiver, LEVEL)
        self._in_3d = replace(site, receiver=replace(site.receiver, fixed_height=None))
        self._codes, self.tracking = Codes(site), False
        self.reset()

    def reset(self) -> None:
        for name in "_rivals", "_trail", "repeats", "misfit", "suspects":
            vars(self).pop(name, None)
        self.near: Any = None  # where to search from
        self.prior, self.rise = Prior(), 0.0  # the lead's
        self._pace, self._last_place = Pace(), LastPlace(self._site)
        self._waiting: deque[tuple[Sight, Weighings]] = deque(maxlen=200)
        self._last, self._own = Trial(), Fix(0.0, Status.NO_FIX)
        self._odometry: Odometry | None = None
        self._yaw = 0.0  # the trail's, at the last frame
        self._start: tuple[Callable[[], None], complex, float] | None = None  # and the trail then
        self._awaits_start = self._start_was_wrong = False
        self._kept_heading: tuple[float, float, Path | None] | None = None

    # These are made when they are first needed, which a few unrelated frames never do.
    @cached_property
    def _trail(self) -> Trail:
        return Trail(self._settings.max_speed)

    @cached_property
    def _rivals(self) -> Rivals:
        return Rivals([self._new_track()], proven=False)

    @cached_property
    def repeats(self) -> Repeats:
        return Repeats(self._site)

    @cached_property
    def misfit(self) -> Misfit:
        return Misfit(self._site)

    @cached_property
    def suspects(self) -> Suspects:
        return Suspects(self._site)

    def predict(self, record: Record) -> Sight:
        """Move on to a record's stamp, and keep the usable readings of its frame."""
        frame, odometry = record.frame, record.odometry
        lead = self.lead if self.tracking and self.lead.is_checked else None
        named = self._codes.named(frame, lead.mean_pose if lead else None)
        readings = self._screen(named or Frame(frame.stamp, frame.led_ids[:0], frame.rss[:0]))
        if named is None:
            readings = readings._replace(refusal=Reason.AMBIGUOUS)
        for complaint in readings.complaints:
            self._complain(*complaint)
        before, self._odometry = self._odometry, odometry
        if (frozen := self.repeats.frozen(readings, before, odometry)) is not None:
            readings = readings.without(self._site, frozen)._replace(refusal=Reason.FROZEN)
        if self.tracking:
            self._advance(frame.stamp, odometry)
        if self._site.receiver.hidden_sector_deg[1]:
            readings = readings.kept(~behind_mast(self._site, readings, lead))
        return Sight(frame, in_view(self._site, readings) if self._is_auto else readings)

    def lend(self, sight: Sight) -> tuple[Readings, Placement]:
        """The readings that a frame's own fix may use, and how its photodiode is placed."""
        frame = sight.frame
        attitude = frame.attitude
        turns = (
            self.tracking
            and attitude.heading is UNKNOWN_HEADING
            and np.count_nonzero(self._mount(frame)[:, :2])
        )
        if turns and len(self._rivals.tracks) == 1 and (heading := self.lead.heading_at(frame)):
            attitude = Attitude(attitude.roll, attitude.pitch, heading)
        readings = sight.readings
        if self._is_auto and (masks := self.suspects.aside(readings)):
            aside, kept = masks[0], ~masks[1] | masks[0]
            readings = readings.kept(kept).without(self._site, aside[kept])
        return readings, self._placed(frame, attitude)

    def priors(self) -> dict[Track | None, Prior]:
        """The lead's, and those of the rivals whose gains differ from it."""
        priors: dict[Track | None, Prior] = {None: self.prior}
        for track in self._rivals.tracks[1:] if "_rivals" in vars(self) else ():
            if (prior := self._prior_of(track)).differs_from(self.prior):
                priors[track] = prior
        return priors

    def update(self, sight: Sight, weighings: Weighings) -> None:
        frame, weighed, prior = sight.frame, weighings[None], self.prior
        # A frame that is learnt from must come out as it would in a batch, which has no `near`.
        self.near = weighed.outcome.near if self.tracking or not weighed.outcome.strained else None
        if self._is_auto:
            weighed = self._last_place.covered(frame.stamp, sight.readings, self.prior, weighed)
        if self.tracking:
            self._follow(sight, weighings | {None: weighed})
            weighed = self._as_now_known(frame, weighings.get(self.lead, weighed))
        elif self._is_auto and (gap := self._pace.gap(frame.stamp, weighed.outcome)):
            self._learn_from_afar(sight, weighings | {None: weighed}, *gap)
        self._own = weighed.fix(frame.stamp)
        if prior.doubt or prior.gains or self._own.reason is Reason.DIMMED:
            self._own = readout.widened(self._own, self.lead, self.misfit)
        if self.tracking and self.knows_heading:
            self._own = readout.mended(self._own, frame, self.lead, self._settings.max_speed)

    def fix(self) -> Fix:
        """The last frame's own."""
        return on_the_map(self._site, self._own)

    def pose(self, sight: Sight) -> Fix:
        """The tracked pose after a frame."""
        if self._is_late(sight.frame):
            return self._pose(Reason.OUT_OF_ORDER)
        own, last = self._own, self._last
        if not self.lead.is_checked:
            reason = Reason.POOR_GEOMETRY if own.position is not None else own.reason
            return Fix(own.stamp, Status.NO_FIX, reason, rejected_ids=own.rejected_ids)
        return self._pose(readout.reason_after(last, self.lead, sight.readings.refusal), last)

    def coast(self, stamp: float, odometry: Odometry | None) -> Fix:
        """The pose at `stamp`, with no new light."""
        self._advance(stamp, odometry)
        return self._pose(Reason.COASTING)

    def set_pose(self, x: float, y: float, yaw: float, covariance: Array) -> None:
        """Start from a pose in the map, with the covariance (3, 3) of x, y and yaw."""
        tracks = starts.given(self._site, self.lead, (x, y, yaw), covariance)
        self._started(tracks, partial(self.set_pose, x, y, yaw, covariance))

    def memory(self) -> Memory:
        return starts.remembered(self._site, self.lead, not self.is_contested)

    def recall(self, memory: Memory) -> None:
        """Start from an earlier run."""
        self._started(
            starts.recalled(self._site, memory, self._new_track), partial(self.recall, memory)
        )

    def restart(self) -> None:
        """The clock has gone back. The robot is where it was, until the light says otherwise."""
        self._trail.forget_time()
        self._waiting.clear()
        self._odometry = self.near = None
        vars(self).pop("repeats", None)
        for track in self._rivals.tracks:
            track.check.path = Path()

    def remount(self, turn: float) -> None:
        """A mount has become known, and what was learnt without it is void.

        The track starts again at the next fix, facing `turn` further left.
        """
        lead, trail, start = self.lead, self._trail, self._start
        yaw = lead.yaw() if self.knows_heading else None
        self.reset()
        if not turn:
            self._trail = trail  # else odometry goes on in another frame
        if start and abs(trail.place - start[1]) + abs(trail.yaw - start[2]) <= _STILL:
            start[0]()  # the first frames could not agree with it
        elif yaw:
            sigma, path = (
                math.hypot(yaw[1], starts.AFTER_A_BREAK),
                None if turn else lead.check.path,
            )
            self._kept_heading = yaw[0] + turn - self._trail.yaw, sigma, path

    @property
    def lead(self) -> Track:
        return self._rivals.lead

    @property
    def knows_heading(self) -> bool:
        return self.lead.was_firm and self.lead.is_checked and not self.is_contested

    @property
    def is_contested(self) -> bool:
        """Whether a rival track may well be the true one."""
        return self._rivals.is_contested

    def other_places(self) -> list[Array]:
        """Where the robot may be, if it is not where the lead says.

        The frame's own fix is one: in a doubted site, a track with no heading lags behind it.
        """
        rivals, own = self._rivals.tracks[1:], self._own.position
        places = [x.mean_pose[:2] for x in rivals if x.is_placed and x.behind < RIVAL_MARGIN]
        return places if own is None else [*places, own[:2]]

    def faults(self) -> list[Finding]:
        """What is set aside of odometry. Only light that is beyond doubt can accuse it."""
        trusted = not (self.is_contested or self.misfit.is_notable)
        return [*self._trail.findings(), *(self.lead.check.findings() if trusted else ())]

    def learnt(self) -> list[Finding]:
        trusted = self.knows_heading and not self.misfit.is_notable
        found = list(findings_on(self.lead.errors)) if trusted else []
        if self._start_was_wrong and not self.lead.is_settled:
            text = "the light contradicts the pose that was given or kept, so that is dropped"
            found.append(Finding("start", f"{text}: drive on, or give the robot's true pose"))
        return found

    def _started(self, tracks: list[Track], again: Callable[[], None]) -> None:
        self._awaits_start, self._start_was_wrong = tracks[0].is_given, False
        self._rivals, self.prior = Rivals(tracks, self._awaits_start), self._prior_of(tracks[0])
        self._start, self._kept_heading = (again, self._trail.place, self._trail.yaw), None

    def _new_track(self, errors: Errors | None = None) -> Track:
        track = Track(self._site, self._settings, self._trail, self._unknown_gain)
        track.take_errors(errors or {})
        return track

    def _prior_of(self, track: Track) -> Prior:
        return Prior(track.lamps.lent(), self.misfit.doubt, self.misfit.trust.share)

    def _mount(self, frame: Frame) -> Array:
        return frame.levelled_mount(self._site.receiver)

    def _placed(self, frame: Frame, attitude: Attitude) -> Placement:
        if attitude is LEVEL and frame.mount is None:
            return self._level
        return place_receiver(mounted(self._site.receiver, frame.mount), attitude)

    def _is_late(self, frame: Frame) -> bool:
        return (self._trail.stamp or 0.0) - frame.stamp > LATEST_READING

    def _advance(self, stamp: float, odometry: Odometry | None) -> None:
        if self._trail.stamp is None or stamp > self._trail.stamp:
            seconds, step = self._trail.advance(stamp, odometry)
            if seconds:
                self._rivals.move(seconds, step, self.misfit)

    def _follow(self, sight: Sight, weighings: Weighings) -> None:
        """Fuse the frames that odometry has caught up with."""
        frame, trail = sight.frame, self._trail
        if self._is_late(frame):
            return
        trail.insert(frame.stamp, self._odometry)
        self.misfit.compare(weighings[None])
        if self._kept_heading and (seen := firm(weighings[None].photodiode)):
            yaw, sigma, path = self._kept_heading
            known = path.heading_under(self._mount(frame), trail) if path else None
            self.lead.start_at(seen, frame, known or (yaw + trail.yaw, sigma))
            self._rivals, self._kept_heading = Rivals([self.lead], proven=True), None
        self._waiting.append((sight, weighings))
        covered = (trail.stamp or 0.0) + _GUESSED_MOTION + max(self.lead.sure_lag, -LATEST_READING)
        while self._waiting and (self._waiting[0][0].frame.stamp <= covered or not self._odometry):
            sight, weighings = self._waiting.popleft()
            self._fuse(sight, weighings, self.lead.way, self._pace.seconds_to(sight.frame.stamp))
            if self._last.used_ids and self.lead.was_firm:
                self.suspects.weigh_sides(
                    sight.readings, self._last, self.lead, trail.yaw - self._yaw
                )
            self._yaw = trail.yaw
        self.prior, self.rise = self._prior_of(self.lead), self.lead.rise
        if self._awaits_start and self._last.is_calm and len(self._rivals.tracks) == 1:
            self._awaits_start, self._start_was_wrong = False, not self.lead.is_given

    def _learn_from_afar(
        self, sight: Sight, weighings: Weighings, metres: float, seconds: float
    ) -> None:
        """Fuse a frame that may be from anywhere. Only the light is learnt."""
        seen = weighings[None].photodiode
        if self.lead.is_headed and (seen is None or self.lead.agrees(seen, sight.frame)):
            return  # a pose that was given waits for odometry
        for track in self._rivals.tracks:
            track.jump(seconds, metres, self.misfit)
        was_stirring = self.suspects.is_stirring
        self._fuse(sight, weighings, metres, seconds)
        prior = self._prior_of(self.lead)
        changed = prior.differs_from(self.prior, finely=True) or len(self._rivals.tracks) > 1
        changed, self.rise = changed or self.rise != self.lead.rise, self.lead.rise
        self._pace.rest(changed or self.rise != 0 or self.misfit.is_stirring)
        if changed or was_stirring or self.suspects.is_stirring:
            self.prior = prior

    def _fuse(self, sight: Sight, weighings: Weighings, metres: float, seconds: float) -> None:
        (frame, readings), weighed, misfit = sight, weighings[None], self.misfit
        # The tracks give the photodiode's normal; any tilt only asks for the slope by it.
        tilts = _TILTS[any(self._mount(frame)[1, :2].tolist())]
        placement = Placement(*weighed.placement[:3], tilts)
        prior = Prior(None, misfit.doubt, misfit.trust.share)
        problem = build_problem(self._in_3d, [readings], [placement], prior, self._unknown_gain)
        masks = self.suspects.aside(readings)
        barred = masks[0] | masks[1] if masks else np.zeros(len(readings.leds), bool)
        if weighed.rejected_ids and not self.tracking:
            # With no place to predict from, only the frame's own fix can tell what is hidden.
            barred |= np.isin(problem.leds.ids, weighed.rejected_ids) & (
                problem.level()[0] < LIT_SIGMAS
            )
        noise = misfit.repeats, misfit.variances[0]
        evidence = Evidence(frame, readings, problem, barred, *noise, seconds, self.tracking)
        self._last = trial = self._rivals.correct(evidence, weighings)
        if len(trial.used) and np.count_nonzero(
            ratio := self.suspects.weigh(readings, trial, seconds)
        ):
            lost = ratio > 0
            for track in self._rivals.tracks:
                track.lamps.guess(readings.leds[lost], ratio[lost], problem.level()[0, lost])
        self._judge_site(sight, weighed, metres, seconds)
        if trial.is_calm and trial.update and not (misfit.is_notable or self._unknown_gain):
            self.lead.weigh_start(misfit.scale)

    def _judge_site(self, sight: Sight, weighed: Weighed, metres: float, seconds: float) -> None:
        misfit, trial = self.misfit, self._last
        misfit.settle(self.prior.gains, self.lead.lamps.openings, metres, seconds)
        if self.tracking and self._is_auto and not misfit.doubt:
            misfit.trust.weigh(sight.readings, weighed, metres)
        # Light that steady gains explain is nothing against the site.
        fits = (
            trial.is_calm and not np.count_nonzero(trial.odd)
            if self.tracking
            else not weighed.outcome.strained
        )
        doubtful = misfit.doubt or not (fits and self.lead.lamps.are_steady)
        if not doubtful:
            misfit.relax(metres)
        elif self._is_auto and not self._rivals.is_challenged:
            was_notable = misfit.is_notable
            misfit.weigh(self.lend(sight)[0], weighed, metres, seconds)
            for track in self._rivals.tracks if misfit.is_notable and not was_notable else ():
                track.distrust(misfit.doubt, misfit.scale)

    def _as_now_known(self, frame: Frame, weighed: Weighed) -> Weighed:
        """A robot that may have been carried may face anywhere."""
        if self.lead.is_disputed or len(self._rivals.tracks) > 1:
            return weighed._replace(placement=self._placed(frame, frame.attitude))
        return weighed

    def _pose(self, reason: Reason, trial: Trial = Trial()) -> Fix:  # noqa: B008
        said = self._trail.stamp or 0.0, reason, trial
        fix = readout.tracked(*said, self._rivals, self.misfit, self._max_sigma)
        return on_the_map(self._site, fix)
