"""A track against a second account that may fit as well: its mirror image, or a robot carried.

Each frame weighs the two, and the pose covers both until one has won.
"""

import math
from collections.abc import Callable

import numpy as np

from ..estimation.doubts import RIVAL_MARGIN, allowed_reach
from ..estimation.estimator import Sight
from ..model.consistency import DECISIVE
from ..model.frame import Estimate, Fix, Frame, Reason, Status
from ..model.types import Array
from .correction import Correction
from .errors import TURN_SCALE, Step
from .odometry_check import OdometryCheck
from .summary import Errors
from .track import Track, firm

_LEVEL = 3.0  # within this, neither track is clearly the better
_CARRIED = 10.0  # how far behind a track starts that jumps to a fix: it takes two frames to lead
_MOST_A_FRAME = 12.0  # one frame may be junk, and cannot decide alone
_SETTLING = 0.5  # m with a heading, before the misfit of a mirror image means anything
_PROOF = 1.0  # m under fixes that leave no doubt
_ROUND = 25.0  # ratio of such a fix's variances; near a line of mirrors it is larger
_ALIKE = np.array([0.1, 0.1, 0.1, 0.05])  # m and rad
_WITHIN_REACH = 9.0  # squared Mahalanobis distance from a proven track to a mirror's start
_FAR = 0.5  # m; after a shorter jump the heading is kept, and map→odom goes on
_SLIP_SIGMA = 0.2  # rad that such a jump may have turned the robot


class Rivals:
    def __init__(
        self, lead: Track, new_track: Callable[[Errors, OdometryCheck | None], Track], proven: bool
    ) -> None:
        self.lead, self._new_track = lead, new_track
        self._rival: Track | None = None
        self._mirrored = False  # what kind of rival it is
        self._both_headed = False  # for a while, since it began
        self._behind = 0.0  # its −2 log odds
        self._proof = _PROOF * proven
        self._driven = 0.0  # m since the last frame
        self.is_contested = False  # the rival may well be the true one, and is far away

    @property
    def has_rival(self) -> bool:
        return self._rival is not None

    @property
    def _proven(self) -> bool:
        return self._proof >= _PROOF

    def move(self, seconds: float, step: Step | None) -> None:
        self._driven += step.distance if step else 0.0
        for track in filter(None, (self.lead, self._rival)):
            track.move(seconds, step)

    def correct(self, sight: Sight, fix: Fix) -> Correction:
        """Fuse a frame into both, and give what it did to the one that leads after it."""
        result, disputed = self.lead.correct(sight, fix)
        other, other_disputed = self._rival.correct(sight, fix) if self._rival else (result, True)
        driven, self._driven = self._driven, 0.0
        # The mirror image of a turn looks like slipping wheels.
        if not self.lead.is_headed or (fix.solutions and self.lead.is_slipping):
            self._proof = 0.0
        place = firm(fix.solutions[0] if fix.solutions else fix.photodiode)
        if disputed and other_disputed and place:
            other, other_disputed = self._jump_to(place, sight.frame).correct(sight, fix)
        elif not disputed and (place := self._unexplained(fix, sight.frame)):
            other, other_disputed = self._mirror_at(place, sight.frame).correct(sight, fix)
        elif self.lead.is_headed and not self.is_contested and _leaves_no_doubt(fix):
            self._proof += driven
        if self._rival is None or fix.photodiode is None:
            return result  # a frame that fits no place at all, as a dark one, favours no track
        evidence = self._is_settled() * (other.misfit - result.misfit)
        if self._mirrored or fix.status is Status.OK:
            evidence += DECISIVE / 3 * (other_disputed - disputed) * result.novelty
        swapped = self._race(min(max(evidence, -_MOST_A_FRAME), _MOST_A_FRAME))
        return other if swapped else result

    def pose(self) -> tuple[Array, Array, bool]:
        """The lead's x, y, z and yaw; a covariance that covers a likely rival; and if it has to."""
        pose, covariance = self.lead.pose()
        open_question = self._mirrored and not self._proven
        if self._rival is None or not (open_question or self._behind < RIVAL_MARGIN):
            self.is_contested = False
            return pose, covariance, False
        other, spread = self._rival.pose()
        gap = _gap(pose, other)
        self.is_contested = open_question or math.hypot(*gap[:3]) > _FAR
        reach = allowed_reach(np.maximum(self._behind, 0))
        return pose, (covariance + spread) / 2 + np.outer(gap, gap) / reach, True

    def _jump_to(self, place: Estimate, frame: Frame) -> Track:
        errors, yaw = self.lead.errors, self.lead.yaw()
        # A turn that was misjudged is one way to end up elsewhere.
        errors[TURN_SCALE.name] = errors[TURN_SCALE.name][0], [TURN_SCALE.sigma]
        near = math.dist(place.position, self.lead.photodiode(frame).position) < _FAR
        self._rival = self._new_track(errors, self.lead.check.successor())
        self._rival.start_at(
            place, frame, (yaw[0], math.hypot(yaw[1], _SLIP_SIGMA)) if yaw and near else None
        )
        self._mirrored, self._behind = False, _CARRIED
        return self._rival

    def _mirror_at(self, place: Estimate, frame: Frame) -> Track:
        if self._proven:
            check, evidence = (
                self.lead.check.successor(),
                self.lead.surprise(place, self.lead.photodiode(frame)),
            )
        else:
            check, evidence = self.lead.check.mirrored()
        self._rival = self._new_track(self.lead.errors if self._proven else {}, check)
        self._rival.start_at(place, frame, self.lead.yaw() if self._proven else None)
        self._both_headed = False
        self._mirrored, self._behind = True, min(max(evidence, -_MOST_A_FRAME), _MOST_A_FRAME)
        return self._rival

    def _unexplained(self, fix: Fix, frame: Frame) -> Estimate | None:
        """The one of a frame's two solutions that no track is at, if the robot may be there."""
        if not (fix.solutions and self.lead.has_odometry):
            return None
        tracks = [track.photodiode(frame) for track in filter(None, (self.lead, self._rival))]
        apart = [[math.dist(a.position, b.position) for b in fix.solutions] for a in tracks]
        nearest = set(np.argmin(apart, axis=1).tolist())
        if len(nearest) > 1:
            return None
        place = fix.solutions[1 - nearest.pop()]
        if not self._proven:
            return place
        # Even a proven track may take the wrong branch, where the two part.
        checked = firm(place) and fix.reason is not Reason.UNCHECKED and len(fix.used_ids) > 2
        return place if checked and self.lead.surprise(place, tracks[0]) < _WITHIN_REACH else None

    def _is_settled(self) -> bool:
        """Whether misfits may be compared. Mirror images must both have had time for a heading."""
        if self._proven or not self._mirrored or self._rival is None:
            return True
        less = min(track.headed_distance or 0.0 for track in (self.lead, self._rival))
        self._both_headed |= less > _SETTLING
        return self._both_headed

    def _race(self, evidence: float) -> bool:
        """Says whether the lead has changed."""
        assert self._rival
        settled, self._behind = self._is_settled(), self._behind + evidence
        if swapped := self._behind < -_LEVEL:
            self.lead, self._rival, self._behind = self._rival, self.lead, -self._behind
        if self._behind >= DECISIVE:
            self._rival, self._proof = None, max(self._proof, _PROOF * settled * self._mirrored)
        elif settled:
            (pose, _), (other, _) = self.lead.pose(), self._rival.pose()
            counted = (
                4 if self._rival.is_headed and self.lead.is_headed else 3 * (not self._mirrored)
            )
            if counted and (np.abs(_gap(pose, other)) < _ALIKE)[:counted].all():
                self._rival = None
        return swapped


def _gap(pose: Array, other: Array) -> Array:
    return np.append(other[:3] - pose[:3], math.remainder(other[3] - pose[3], math.tau))


def _leaves_no_doubt(fix: Fix) -> bool:
    if fix.photodiode is None or fix.reason is Reason.AMBIGUOUS:
        return False
    (a, b), (_, d) = fix.photodiode.covariance[:2, :2].tolist()
    return (a + d) ** 2 < (_ROUND + 2) * (a * d - b * b)
