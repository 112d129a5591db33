"""The tracker: raw RSS and odometry in, position and heading out.

Under lamps in one line, a drive and its mirror image fit the light alike, until the robot turns.
So a track that the light has not yet proven is run against a rival, and the pose covers both.
"""

import math
from dataclasses import replace

import numpy as np

from ..estimation.doubts import RIVAL_MARGIN, allowed_reach
from ..estimation.estimator import Estimator
from ..model.attitude import UNKNOWN_HEADING
from ..model.frame import Estimate, Fix, Frame, Odometry, Reason, Status
from ..model.types import Array, InputError
from .settings import TrackerSettings
from .track import Track

_DECISIVE = 25.0  # −2 log of the odds at which a track is given up
_LEVEL = 3.0  # within this, neither track is clearly the better
_SETTLING = 0.5  # m with a heading, before a track's misfit means anything
_PROOF = 1.0  # m under fixes that leave no doubt
_ROUND = 25.0  # ratio of such a fix's variances; near a line of mirrors it is larger
_SAME_PLACE, _SAME_HEADING = 0.1, 0.05  # m and rad
_WITHIN_REACH = 9.0  # squared Mahalanobis distance from a proven track to a rival's start
_AFTER_NEW_MOUNT = (0.5, 0.5, 0.07)  # variances of x, y and yaw
_FAR = 0.5  # m; a nearer rival widens a proven track's covariance, and no more


class Tracker:
    """Follows a wheeled base. It needs no initial pose, and learns its heading by driving."""

    def __init__(self, estimator: Estimator, settings: TrackerSettings | None = None) -> None:
        self.settings = settings or TrackerSettings()
        self._estimator = estimator
        self.reset()

    def use(self, estimator: Estimator) -> None:
        """Go on with another estimator, as when the mount becomes known."""
        pose, headed = self._lead.pose(), self.knows_heading
        self._estimator = estimator
        self.reset()
        if headed and pose.position is not None and pose.yaw is not None:
            x, y, _ = pose.position.tolist()
            self.set_pose(x, y, pose.yaw, np.diag(_AFTER_NEW_MOUNT))

    def reset(self) -> None:
        """Forget the pose."""
        self._lead = Track(self._estimator, self.settings)
        self._rival: Track | None = None
        self._behind, self._proof, self._contested = 0.0, 0.0, False

    def set_pose(self, x: float, y: float, yaw: float, covariance: Array) -> None:
        """Start from a pose in the map, with the covariance (3, 3) of x, y and yaw."""
        if np.shape(covariance) != (3, 3) or not np.isfinite(np.sum(covariance) + x + y + yaw):
            raise InputError("set_pose needs finite x, y and yaw, and their 3 × 3 covariance")
        self._lead.set_pose(x, y, yaw, covariance)
        self._rival, self._proof = None, _PROOF

    @property
    def knows_heading(self) -> bool:
        return self._lead.knows_heading and not self.is_contested

    @property
    def is_contested(self) -> bool:
        """Whether a rival track may well be the true one."""
        return self._rival is not None and self._contested

    @property
    def _proven(self) -> bool:
        return self._proof >= _PROOF

    def update(self, frame: Frame, odometry: Odometry | None) -> Fix:
        """The pose after this frame. `odometry` is at the frame's stamp, or None if there is none.

        Of the frame's attitude only roll and pitch are used.
        """
        return self.correct(frame, odometry, self.locate(frame, odometry))

    def locate(self, frame: Frame, odometry: Odometry | None) -> Fix:
        """The first half of `update`: the fix from this frame alone, with the tracked heading."""
        return self._lead.locate(frame, odometry, self.knows_heading and not self._rival)

    def correct(self, frame: Frame, odometry: Odometry | None, fix: Fix) -> Fix:
        """The second half of `update`, given the frame's own fix."""
        pose = self._lead.correct(frame, odometry, fix)
        # The mirror image of a turn looks like slipping wheels.
        if not self._lead.knows_heading or (fix.solutions and self._lead.evidence.slipping):
            self._proof = 0.0
        other = self._rival.correct(frame, odometry, fix) if self._rival else None
        current = pose.position is not None and pose.reason is not Reason.OUT_OF_ORDER
        if current and (place := self._unexplained(fix, frame)):
            heading = self._lead.heading() if self._proven else UNKNOWN_HEADING
            self._behind = self._lead.surprise_at(place, frame) if self._proven else 0.0
            self._rival = Track(self._estimator, self.settings)
            other = self._rival.start_at(place, heading, frame, odometry)
        elif not self._proven and self.knows_heading and _leaves_no_doubt(fix):
            self._proof += self._lead.evidence.distance
        return self._raced(pose, other) if other else pose

    def coast(self, stamp: float, odometry: Odometry | None) -> Fix:
        """The pose at `stamp`, by odometry alone."""
        for track in filter(None, (self._lead, self._rival)):
            track.coast(stamp, odometry)
        pose = self._lead.pose()
        return self._covering(pose, self._rival.pose()) if self._rival else pose

    def _unexplained(self, fix: Fix, frame: Frame) -> Estimate | None:
        """The one of a frame's two solutions that no track is at, if the robot may be there."""
        if not fix.solutions:
            return None
        tracks = filter(None, (self._lead, self._rival))
        nearest = {track.nearer_of(fix.solutions, frame) for track in tracks}
        if len(nearest) > 1:
            return None
        place = fix.solutions[1 - nearest.pop()]
        if not self._proven:
            return place
        # Even a proven track may take the wrong branch, where the two part.
        checked = len(fix.used_ids) > self._estimator.site.axes
        return place if checked and self._lead.surprise_at(place, frame) < _WITHIN_REACH else None

    def _raced(self, pose: Fix, other: Fix) -> Fix:
        """Weigh the two tracks on one more frame."""
        lead, rival = self._lead, self._rival
        assert rival
        settled = self._proven or min(lead.headed_distance, rival.headed_distance) > _SETTLING
        self._behind += _DECISIVE / 3 * (rival.evidence.disputed - lead.evidence.disputed)
        self._behind += settled * (rival.evidence.misfit - lead.evidence.misfit)
        if self._behind < -_LEVEL:
            self._lead, self._rival, self._behind = rival, lead, -self._behind
            pose, other = other, pose
        if self._behind >= _DECISIVE:
            self._rival, self._proof = None, max(self._proof, _PROOF * settled)
        elif settled and _are_alike(pose, other):
            self._rival = None
        return self._covering(pose, other) if self._rival else pose

    def _covering(self, pose: Fix, other: Fix) -> Fix:
        gap, likely = _gap(pose, other), self._behind < RIVAL_MARGIN
        self._contested = not self._proven or (likely and math.hypot(*gap[:3]) > _FAR)
        if self._proven and not likely:
            return pose
        reason = pose.reason if pose.reason is Reason.OUT_OF_ORDER else Reason.AMBIGUOUS
        if pose.pose_covariance is not None and other.pose_covariance is not None:
            covariance = (pose.pose_covariance + other.pose_covariance) / 2
            covariance += np.outer(gap, gap) / allowed_reach(np.maximum(self._behind, 0))
            if covariance[:3, :3].trace() <= self._estimator.settings.max_sigma**2:
                wider = replace(pose, covariance=covariance[:3, :3], pose_covariance=covariance)
                return replace(wider, status=Status.DEGRADED, reason=reason)
        return Fix(pose.stamp, Status.NO_FIX, reason)


def _gap(pose: Fix, other: Fix) -> Array:
    """In x, y, z and yaw; infinite if either has no pose."""
    if pose.position is None or pose.yaw is None or other.position is None or other.yaw is None:
        return np.full(4, np.inf)
    turn = math.remainder(other.yaw - pose.yaw, math.tau)
    return np.append(other.position - pose.position, turn)


def _are_alike(pose: Fix, other: Fix) -> bool:
    return bool((np.abs(_gap(pose, other)) < [*[_SAME_PLACE] * 3, _SAME_HEADING]).all())


def _leaves_no_doubt(fix: Fix) -> bool:
    if fix.photodiode is None or fix.reason is Reason.AMBIGUOUS:
        return False
    least, most = np.linalg.eigvalsh(fix.photodiode.covariance[:2, :2])
    return bool(most < _ROUND * least)
