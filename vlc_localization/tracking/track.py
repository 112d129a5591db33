"""One account of the drive: the robot and the lamps in one bank of filters."""

import copy
import math
from typing import TypeVar

import numpy as np

from ..estimation.weighing import Weighed
from ..model.frame import Estimate, Frame, Reason
from ..model.site import Site
from ..model.types import Array
from .anchor import Anchor
from .bank import MIXING_PERIOD
from .body import DISAGREEMENT, FIRM_YAW, Body
from .correction import Evidence, Trial, tried
from .errors import HEIGHT, TURN_SCALE, Step
from .lamps import Lamps, state_size
from .misfit import Misfit
from .motion import Sensor
from .odometry_check import OdometryCheck
from .path_fit import Path
from .settings import TrackerSettings
from .state import MODES, PLACE, POSITION, PUSHED
from .trail import Trail

UNSURE = Reason.AMBIGUOUS, Reason.LITTLE_LIGHT, Reason.INCONSISTENT

_FIRM_SIGMA = 0.4  # m; a fix that is vaguer than this may be at the wrong one of two places
_CHOOSING_SIGMA = 0.2  # m; a vaguer track cannot tell which part of a wide fix it is in
_SLIP_SIGMA = 0.2  # rad that a short jump may have turned the robot
_UNRELATED_SWITCHES = 0.005  # from steady light to fading or back, between unrelated frames
_UNEVEN = 0.35  # sigma of each log gain, under lamps that are dimmed unevenly
_CHECK_PERIOD = 0.09  # s between checks of odometry, once the heading is firm
_ANYWHERE = 1.0  # m; so wide a start leaves the place to the frame itself

_T = TypeVar("_T")


class Track(Body):
    """It is placed by the first fix that it meets.

    `behind` is its −2 log odds against the lead. It may not lead until it has predicted as many
    spare readings as its `probation`.
    """

    def __init__(
        self, site: Site, settings: TrackerSettings, trail: Trail, unknown_gain: bool
    ) -> None:
        super().__init__(site, settings, trail, state_size(site))
        self.lamps = Lamps(self._bank, site, unknown_gain)
        self.behind, self.probation, self.is_newborn = 0.0, 0, False
        self.is_mirror = self.is_disputed = False  # of another track; by the last frame's own fix
        self.borrowed = Reason.NONE  # why the last frame's own fix was taken whole, if it was
        self.anchor = Anchor()
        self.way = 0.0  # m since the last frame
        self._can_choose, self._unchecked = False, 0.0  # s since odometry was checked
        self._linearised: tuple[Array, Sensor] | None = None

    def anew(self) -> "Track":
        """With what is known of the robot and the lamps, and nothing of the way so far."""
        track = self._rival(-self.behind, OdometryCheck(self._trail, Path()))
        track.take_errors(self.errors)
        return track

    def under_new_light(self, cost: float) -> "Track":
        rival = self._rival(cost, self.check.successor())
        if not self.is_headed:
            rival.anchor = Anchor()  # no wheels hold its place through the change
        rival.lamps.reopen()
        rival._bank.variances[:, PLACE[HEIGHT]] += HEIGHT.notable**2  # it looks much the same
        return rival

    def carried_to(self, place: Estimate, frame: Frame, cost: float, keeps_yaw: bool) -> "Track":
        rival, yaw = self._rival(cost, self.check.successor()), self.yaw() if keeps_yaw else None
        if not keeps_yaw:  # the way before the jump says nothing of the heading after it
            rival.check.path, rival._headed_way = Path(), 0.0
        # A turn that was misjudged is one way to end up elsewhere.
        errors = self.errors
        errors[TURN_SCALE.name] = errors[TURN_SCALE.name][0], [TURN_SCALE.sigma]
        rival.take_errors(errors)
        rival.start_at(place, frame, (yaw[0], math.hypot(yaw[1], _SLIP_SIGMA)) if yaw else None)
        return rival

    def mirrored_at(self, place: Estimate, frame: Frame, most: float) -> "Track":
        """As if the whole drive had been on the other side. Its cost is what the path says."""
        check, cost = self.check.mirrored()
        rival = self._rival(min(max(cost, -most), most), check)
        rival.is_mirror, rival._headed_way = True, 0.0
        rival.take_errors({})
        rival.start_at(place, frame, None)
        return rival

    def move(self, seconds: float, step: Step | None, misfit: Misfit) -> None:
        if self.is_placed:
            seconds, metres = self._moved(seconds, step)
            self.lamps.age(seconds, metres, misfit)
            self.way += metres

    def distrust(self, doubt: float, scale: float) -> None:
        """The light was off by this share all along, so what was learnt from it is in doubt."""
        self._wheeled.loosen(self._bank, (2 * doubt * scale) ** 2, min(doubt, FIRM_YAW) ** 2)
        self._bank.reset(PLACE[HEIGHT], 0.0, HEIGHT.sigma**2)
        self.lamps.forget(doubt)

    def weigh_start(self, scale: float) -> None:
        if self.anchor.gives_way(complex(*self.mean_pose[:2].tolist()), self.lamps):
            self.distrust(_UNEVEN, scale)

    def jump(self, seconds: float, metres: float, misfit: Misfit) -> None:
        """In place of `move`, where the next frame may be from anywhere."""
        self._bank.switch(max(seconds, MIXING_PERIOD), 0.0, _UNRELATED_SWITCHES)
        self._bank.variances[:, PLACE[HEIGHT].start] += MODES.uneven**2 * min(metres, misfit.reach)
        self.lamps.age(seconds, metres, misfit)
        self.is_placed, self.way = False, metres

    def tried(self, evidence: Evidence, weighed: Weighed) -> Trial:
        """What a frame would do, given its own fix. A track with no place takes that of the fix."""
        frame, seen, solutions = evidence.frame, weighed.photodiode, weighed.outcome.solutions
        self._take_heading(frame)
        self.is_disputed, guess = False, None
        self._can_choose = self.is_headed
        if seen and not self.is_placed:
            place = solutions[0] if solutions else seen
            if evidence.related:
                self.lamps.allow_dimming()  # a drive may start under any light
            self.start_at(Estimate(place.position, _ANYWHERE**2 * np.eye(3)), frame, None, 1)
        if not (self.is_placed and len(evidence.readings.leds)):
            return Trial((), evidence.readings.rejected_ids)
        sensor = self._sensor(frame)
        if self._site.axes == 2:
            sensor.value[2] += self._bank.mean[PLACE[HEIGHT].start]
            sensor.jacobian[2, PLACE[HEIGHT]] = 1
        predicted = self._at(sensor)
        variance = predicted.covariance.trace()
        if not self.is_headed:
            loosest = variance + self._bank.variances[PUSHED, POSITION].sum()
            self._can_choose = loosest < _CHOOSING_SIGMA**2
        if seen:
            self.is_disputed = self.surprise(seen, predicted) > DISAGREEMENT
            # Linearise at the fix when it is the sharper of the two.
            if not (self.is_disputed or solutions) and seen.covariance.trace() < variance:
                guess = seen.position[: self._site.axes]
        self._linearised = self._bank.mean, sensor
        return tried(self.lamps, evidence, sensor, guess)

    def accept(self, trial: Trial, evidence: Evidence, weighed: Weighed) -> Trial:
        """Take a frame if it is calm, and give what was taken."""
        frame, seen, seconds = evidence.frame, weighed.photodiode, self._unwatched
        self.way, self.borrowed = 0.0, Reason.NONE
        if not (self._can_choose or self.probation) and _is_unsure(weighed, evidence.related):
            # The way so far cannot choose among all that fits, and so the frame's own fix stands.
            if seen:
                self.start_at(seen, frame, None, widening=1)
                self.borrowed = weighed.outcome.reason
            trial = trial._replace(used_ids=weighed.used_ids * bool(seen), surprise=0.0)
        elif trial.update and trial.is_calm and self._linearised:
            self._bank.accept(trial.update)
            self._keep_unshown(*self._linearised, frame)
            self._unwatched = 0.0
            self.is_checked |= seen is not None and not self.is_disputed
        self._unchecked += seconds
        due = self._unchecked > _CHECK_PERIOD or not self.was_firm
        if due and self.has_odometry and self.is_placed and len(evidence.readings.leds):
            self._check_odometry(frame, self._places(weighed, frame), self._unchecked)
            self._unchecked = 0.0
        return trial

    def _rival(self, cost: float, check: OdometryCheck) -> "Track":
        rival = copy.copy(self)
        rival._bank, rival.lamps = _copied(self._bank), _copied(self.lamps)
        rival.lamps.bank, rival.check, rival.behind = rival._bank, check, self.behind + cost
        rival.is_mirror, rival.anchor = False, copy.copy(self.anchor)
        return rival

    def _places(self, weighed: Weighed, frame: Frame) -> list[Estimate]:
        """A frame's solutions, ours first; none if they are vague, or are not where we are."""
        seen = weighed.photodiode
        if seen is None or (self.is_disputed and not self.agrees(seen, frame)):
            return []
        places = list(weighed.outcome.solutions or [seen])
        if len(places) > 1:
            ours = self.photodiode(frame).position
            places.sort(key=lambda each: math.dist(each.position, ours))
        return places if firm(places[0]) else []


def firm(seen: Estimate | None) -> Estimate | None:
    return seen if seen and seen.covariance.trace() < _FIRM_SIGMA**2 else None


def _is_unsure(weighed: Weighed, related: bool) -> bool:
    """Whether a fix is not one or two places. With no motion to check, any fault is in doubt."""
    outcome = weighed.outcome
    if outcome.solutions and firm(outcome.solutions[0]):
        return not related
    return outcome.reason in UNSURE or not (related or outcome.set_aside is None)


def _copied(original: _T) -> _T:
    """With arrays of its own."""
    new = copy.copy(original)
    vars(new).update({k: v.copy() for k, v in vars(new).items() if isinstance(v, np.ndarray)})
    return new
