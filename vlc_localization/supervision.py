"""When to give AMCL a pose: at its start, and when the light shows that it is lost.

AMCL sends a pose only after the robot has moved, and steers by that pose plus odometry until the
next. So each of our poses is compared with that sum, at our pose's stamp. A *seed* is a pose
that is sent to AMCL as `initialpose`.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from .model.frame import Odometry
from .model.odometry import composed, relative
from .model.planar_pose import PlanarPose, separation
from .model.protection import GATE_OF_HEADING, GATE_OF_POSITION, ProtectionLevels

# A site and a lidar's map never match exactly, and AMCL's covariance does not allow for that.
_MARGIN = 0.4
_MARGIN_OF_HEADING = math.radians(10)
# Past the alert limit, our covariance is less reliable too. Each metre of that adds this margin.
_MARGIN_PER_EXCESS = 3.0
_SEED_SIGMAS = np.array([0.1, 0.1, math.radians(3)])
_UNKNOWN_HEADING = math.pi  # rad; a normal distribution of this sigma is uniform round the circle

_PERSISTENCE = 1.5  # s for which AMCL must be wrong
_CONVERGENCE = 15.0  # s for which its wide covariance excuses a pose that is far off
_HEADING_CHECK_DISTANCE = 0.5  # m of driving, after which the light has checked our heading
_STALE = 1.0  # m or rad of odometry, within which an AMCL that is alive sends a pose

_DISCOVERY = 2.0  # s in which the pose of an AMCL that has one reaches us
_SEED_TIMEOUT = 5.0  # s that AMCL has to take a seed
_MANUAL_HOLD_OFF = 30.0  # s with no seed, after a person has set AMCL's pose
_OVERRULE_WINDOW = 120.0  # s after a rescue, within which a person's pose overrules it
_MAX_SEEDS = 3
_PROVING_DISTANCE = 10.0  # m in agreement, after which a seed has held
_ODOMETRY_DRIFT = 0.2  # of the distance driven, at worst
_CLOCK_JUMP = 1.0  # s back


class State(Enum):
    UNCHECKED = auto()  # our own position is too uncertain to check AMCL's
    AMCL_SILENT = auto()  # it has no pose, or a stale one
    AGREED = auto()
    DISAGREED = auto()  # but not yet for long enough
    SEEDED = auto()
    MANUAL_POSE = auto()
    OVERRULED = auto()
    GAVE_UP = auto()  # the seeds do not hold, as when the site and the map are in different frames


class Seed(NamedTuple):
    """A pose for `initialpose`. If it is not a rescue, it is AMCL's first."""

    pose: PlanarPose
    is_rescue: bool


class _Anchored(NamedTuple):
    """A pose, and the odometry at its stamp."""

    pose: PlanarPose
    odometry: Odometry

    def at(self, odometry: Odometry) -> Odometry:
        return composed(self.pose.mean, relative(self.odometry, odometry))


class Supervision:
    """Compares our poses with AMCL's. Its only clock is their stamps."""

    def __init__(self, limits: ProtectionLevels) -> None:
        self._limits = limits
        self.on_new_amcl()

    def on_new_amcl(self) -> None:
        self._amcl_has_pose = False
        self.reset()

    def reset(self) -> None:
        """Forget all stamps and odometry."""
        self.state = State.UNCHECKED
        self.gap = math.nan, math.nan  # m and rad from our pose to AMCL's
        self._now = self._checked_at = -math.inf
        self._amcl: _Anchored | None = None
        self._is_settling = False  # AMCL has yet to find a heading that we left open
        self._odometry: Odometry | None = None
        self._agreed: _Anchored | None = None  # our last pose that AMCL agreed with
        self._driven_with_heading = self._driven_agreed = 0.0  # m
        self._silent_since = self._wrong_since = self._far_since = math.inf
        self._seeds = 0  # since one last held, and not counting those after a carry
        self._seeded_at = self._rescued_at = self._manual_at = -math.inf
        self._is_overruled = False

    @property
    def needs_update(self) -> bool:
        """Whether AMCL should use a scan at rest: to say where it is, or to find its heading."""
        return self._amcl is None or self._is_settling

    def on_amcl(self, pose: PlanarPose, odometry: Odometry | None) -> None:
        """`odometry` is at the pose's stamp. Without it, the pose cannot be compared."""
        if not self._amcl_has_pose:
            self._amcl_has_pose, self._seeds = True, 0
        self._amcl = _Anchored(pose, odometry) if odometry else None
        self._is_settling &= pose.levels.heading > self._limits.heading

    def on_manual_pose(self) -> None:
        """Someone else has sent `initialpose`."""
        self._is_overruled |= self._now - self._rescued_at < _OVERRULE_WINDOW
        self._manual_at = math.inf  # our next pose replaces this with its stamp
        self._driven_agreed = 0.0

    def on_pose(self, ours: PlanarPose, odometry: Odometry) -> Seed | None:
        """Take a fresh pose that the light has just confirmed, with the odometry at its stamp.

        Its position alone is enough for a seed, since AMCL's lidar can find the heading.
        """
        if ours.stamp < self._now - _CLOCK_JUMP:
            self.reset()
        self._now = ours.stamp
        self._manual_at = min(self._manual_at, ours.stamp)
        metres = separation(self._odometry or odometry, odometry)[0]
        self._odometry, levels = odometry, ours.levels

        has_place = levels.position <= self._limits.position
        has_heading = has_place and levels.heading <= self._limits.heading
        self._driven_with_heading = self._driven_with_heading + metres if has_heading else 0.0
        if self._amcl_has_pose:
            self.state, is_due = self._compare(ours, odometry, has_place)
        else:
            self._silent_since = min(self._silent_since, self._now)
            self.state = State.AMCL_SILENT if has_place else State.UNCHECKED
            is_due = has_place and self._now - self._silent_since >= _DISCOVERY

        self._note_agreement(_Anchored(ours, odometry), metres)
        if hold_off := self._hold_off():
            self.state = hold_off
        elif is_due:
            self._seeds += not self._was_carried(ours, odometry)
            return self._new_seed(ours)
        return None

    def _compare(self, ours: PlanarPose, odometry: Odometry, has_place: bool) -> tuple[State, bool]:
        """The state, and whether AMCL has been wrong for long enough to count as lost."""
        amcl = self._amcl
        if amcl is None or max(separation(amcl.odometry, odometry)) > _STALE:
            self.gap = math.nan, math.nan
            self._checked_at = -math.inf
            return State.AMCL_SILENT, False
        theirs = amcl.at(odometry)
        self.gap = separation(ours.mean, theirs)
        limit, limit_of_heading = self._limits
        margin = _MARGIN_PER_EXCESS * max(ours.levels.position - limit, 0.0)
        widened = ours._replace(covariance=ours.covariance + amcl.pose.covariance)
        is_wrong = self._rules_out(widened, theirs, margin + _MARGIN, _MARGIN_OF_HEADING)
        is_far = is_wrong or self._rules_out(ours, theirs, margin + limit, limit_of_heading)
        is_near = self.gap[0] <= limit
        if not (has_place or is_far or is_near):
            return State.UNCHECKED, False

        if self._now > self._checked_at + _PERSISTENCE:  # a long gap is no evidence
            self._wrong_since = self._far_since = math.inf
        self._checked_at = self._now
        self._wrong_since = min(self._wrong_since, self._now) if is_wrong else math.inf
        self._far_since = min(self._far_since, self._now) if is_far else math.inf
        lost_at = min(self._wrong_since + _PERSISTENCE, self._far_since + _CONVERGENCE)
        return State.DISAGREED if is_far else State.AGREED, self._now >= lost_at

    def _rules_out(self, pose: PlanarPose, other: Odometry, metres: float, radians: float) -> bool:
        """Whether `other` lies outside the pose's 99.9 % region, by more than these margins."""
        distance, turn = separation(pose.mean, other)
        if distance > metres:
            along = np.subtract(other[:2], pose.mean[:2]) / distance
            variance = along @ pose.covariance[:2, :2] @ along
            if (distance - metres) ** 2 > GATE_OF_POSITION * variance:
                return True
        # Until the robot has driven, our own heading may be a stored or typed one that is wrong.
        is_confirmed = self._driven_with_heading >= _HEADING_CHECK_DISTANCE
        excess = max(turn - radians, 0.0)
        return is_confirmed and excess**2 > GATE_OF_HEADING * pose.covariance[2, 2]

    def _note_agreement(self, ours: _Anchored, metres: float) -> None:
        """Restart the count of seeds once one has held."""
        if self.state is State.DISAGREED:
            self._driven_agreed = 0.0
        elif self.state is State.AGREED:
            self._driven_agreed += metres
            self._agreed = ours
        if self._driven_agreed >= _PROVING_DISTANCE:
            self._seeds, self._is_overruled = 0, False

    def _was_carried(self, ours: PlanarPose, odometry: Odometry) -> bool:
        """Whether our pose has moved unlike the wheels since AMCL last agreed with it."""
        if self._agreed is None:
            return False
        moved = separation(self._agreed.pose.mean, ours.mean)[0]
        driven = separation(self._agreed.odometry, odometry)[0]
        uncertainty = max(self._agreed.pose.levels.position, ours.levels.position)
        return abs(moved - driven) > _MARGIN + uncertainty + _ODOMETRY_DRIFT * driven

    def _hold_off(self) -> State | None:
        """The state that forbids a seed now; None if there is none, or none is due anyway."""
        if self.state is State.AGREED:
            return None
        if self._now - self._manual_at < _MANUAL_HOLD_OFF:
            return State.MANUAL_POSE
        if self._now - self._seeded_at < _SEED_TIMEOUT:
            return State.SEEDED
        if self.state is State.UNCHECKED:
            return None
        if self._is_overruled:
            return State.OVERRULED
        if self._seeds >= _MAX_SEEDS:
            return State.GAVE_UP if self.state is State.DISAGREED else self.state
        return None

    def _new_seed(self, ours: PlanarPose) -> Seed:
        covariance = ours.covariance + np.diag(_SEED_SIGMAS**2)
        self._is_settling = ours.levels.heading > self._limits.heading
        if self._is_settling:
            covariance[2, :] = covariance[:, 2] = 0.0
            covariance[2, 2] = _UNKNOWN_HEADING**2
        if self._amcl_has_pose:
            self._rescued_at = self._now
        self.state = State.SEEDED
        self._seeded_at = self._now
        self._amcl = self._agreed = None
        self._driven_agreed = 0.0
        return Seed(ours._replace(covariance=covariance), self._amcl_has_pose)
