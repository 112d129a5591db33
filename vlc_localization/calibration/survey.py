"""A survey: readings at known places, thinned to a size that a fit can hold."""

import math
from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..model.attitude import Heading
from ..model.frame import Frame, Odometry, Record
from ..model.site import Site
from ..model.types import Array, InputError
from .drive import Drive
from .logged_poses import pose_weights
from .problem.fit import lamp_height
from .problem.measurements import Measurements, Trajectory, usable, yaw_of

MIN_PLACES, ENOUGH_PLACES = 6, 20

_MAX_FRAMES, _FRAMES_A_LAMP = 3000, 40  # the first is enough for lamps in the open
_MANY_REGIONS = 50  # a smaller survey cannot spare a fifth for a fold
_SAME_PLACE = 0.01  # m
# In lamp heights: frames this near share the model's error; a drive is held out in such regions.
_SAME_ERROR, _REGION = 0.1, 0.25


@dataclass(frozen=True, eq=False)
class Survey:
    """N frames, and the base's poses (N, 4) at their stamps."""

    frames: list[Frame]  # as `locate` would see them
    poses: Array
    seen: Measurements
    height: float  # of the lamps, m
    unknown_ids: tuple[int, ...] = ()
    weights: Array | None = None  # (N,), of the poses, if they are estimates
    odometry: list[Odometry | None] = field(default_factory=list)  # of each frame, or of none

    @cached_property
    def place(self) -> Array:
        """(N,): frames that were taken at one place share a number."""
        return _cells(self.poses, _SAME_PLACE)

    @property
    def places(self) -> int:
        return int(self.place.max()) + 1

    @cached_property
    def is_drive(self) -> bool:
        """Whether one frame follows closely on another, so that neighbours share their errors."""
        steps = np.linalg.norm(np.diff(self.poses[:, :3], axis=0), axis=1)
        return bool(np.median(steps[np.diff(self.place) != 0]) < _REGION * self.height)

    @cached_property
    def region(self) -> Array:
        """(N,): what is held out whole. A drive is cut by place, so all passes go together."""
        if not self.is_drive:
            return self.place
        # Many separate passes bear smaller regions.
        return self._regions(max(MIN_PLACES, self.independent_places // 4))

    @cached_property
    def independent_places(self) -> int:
        """Separate places; on a drive, its regions, with a little more for coming back."""
        if not self.is_drive:
            return self.places
        region = self._regions(1)
        visits = np.bincount(region[np.diff(region, prepend=-1) != 0])
        return min(round(np.sqrt(visits).sum()), self.places)

    def _regions(self, fewest: int) -> Array:
        """Each new one is centred on the frame that is furthest from the others."""
        points, region = self.poses[:, :3], np.zeros(len(self.poses), int)
        tree = KDTree(points)
        distance = np.linalg.norm(points - points[0], axis=1)
        for number in range(1, self.places):
            if distance.max() < _REGION * self.height and number >= fewest:
                break
            centre = points[distance.argmax()]
            near = np.array(tree.query_ball_point(centre, distance.max()))
            away = np.linalg.norm(points[near] - centre, axis=1)
            region[near[away < distance[near]]] = number
            distance[near] = np.minimum(away, distance[near])
        return region

    def folds(self) -> Array:
        """The fold (N,) of each frame."""
        small = len(self.frames) < 200 and self.region.max() < _MANY_REGIONS
        return self.region % (10 if small else 5)

    def shares(self) -> Array:
        """What each reading (R,) counts for: frames near each other share part of their error."""
        cell = _cells(self.poses, _SAME_ERROR * self.height)
        weights = 1.0 if self.weights is None else self.weights
        return (weights / np.sqrt(np.bincount(cell)[cell]))[self.seen.frame]

    def of_near_lamps(self, site: Site) -> "Survey":
        return replace(self, seen=self.seen.near(self.poses, site.leds.position))

    def without_ends(self, lag: float) -> "Survey":
        """Less the readings that a clock offset of about `lag` may put beyond the known path."""
        seen = self.seen
        if seen.trajectory is None:
            return self
        return replace(self, seen=seen.only(~seen.trajectory.near_ends(abs(lag))[seen.frame]))

    def lagged(self, lag: float) -> Array:
        """The poses (N, 4) at which the light was measured, `lag` seconds before the stamps."""
        return (
            self.seen.trajectory.earlier(self.poses, lag)[0] if self.seen.trajectory else self.poses
        )

    def headed_frames(self) -> list[Frame]:
        """The frames with their true heading, where it is known."""
        return [
            replace(f, attitude=replace(f.attitude, heading=Heading.from_yaw(yaw))) if known else f
            for f, yaw, known in zip(self.frames, self.poses[:, 3], self.seen.headed, strict=True)
        ]


def _cells(poses: Array, size: float) -> Array:
    """A number (N,) for the cube that each pose is in, in the order in which they are met."""
    numbers: dict[tuple[float, ...], int] = {}
    cells = np.round(poses[:, :3] / size).tolist()
    return np.array([numbers.setdefault(tuple(cell), len(numbers)) for cell in cells])


def gather_survey(site: Site, records: Iterable[Record]) -> Survey:
    """Read a log once, and keep few of its frames. Errors name no file: the caller knows it."""
    kept, path, unknown = _thinned(site, records)
    if not kept:
        raise no_readings(unknown)
    weights = pose_weights(path[:, 5])
    rows = np.array([row for row in kept if weights[row]], int)
    frames = [kept[row].frame for row in rows.tolist()]
    odometry = [kept[row].odometry for row in rows.tolist()]
    if site.axes == 3 and np.isnan(path[:, 3]).any():
        raise InputError("a true z is missing; add the column z, or set receiver.fixed_height")
    _check_yaw(path[:, 4])
    poses = np.nan_to_num(path[:, 1:5]) * [1, 1, site.axes == 3, 1]
    height = lamp_height(site, poses)
    trajectory = Trajectory(path[:, 0], poses, rows, 2 * _REGION * height)
    seen = Measurements.of(site, frames, np.isfinite(path[rows, 4]), trajectory)
    unknown_ids = tuple(sorted(unknown))
    survey = _checked(Survey(frames, poses[rows], seen, height, unknown_ids, weights[rows]))
    if not any(odometry) and survey.is_drive:  # a trial may track by the true steps
        odometry = [Odometry(x, y, yaw) for x, y, _, yaw in survey.poses.tolist()]
    return replace(survey, odometry=odometry)


def survey_along(site: Site, drive: Drive, poses: Array, weights: Array) -> Survey:
    """A drive's frames, at `poses` (N, 4) that were estimated. All `weights` (N,) are positive."""
    poses = np.nan_to_num(poses) * [1, 1, site.axes == 3, 1]
    unknown = tuple(sorted(drive.unknown_ids))
    seen, height = drive.measurements(site), lamp_height(site, poses)
    return _checked(Survey(drive.frames, poses, seen, height, unknown, weights, odometry_of(drive)))


def odometry_of(drive: Drive) -> list[Odometry | None]:
    poses = drive.odometry[:, [0, 1, 3]].tolist()
    return [Odometry(*pose) for pose in poses] if drive.has_odometry else []


def most_frames(site: Site) -> int:
    """How many frames a survey keeps."""
    return max(_MAX_FRAMES, _FRAMES_A_LAMP * len(site.vaps))


def _checked(survey: Survey) -> Survey:
    if survey.places < MIN_PLACES:
        raise InputError(
            f"it has {survey.places} places; survey {MIN_PLACES} or more, better {ENOUGH_PLACES}"
        )
    return survey


def no_readings(unknown: set[int]) -> InputError:
    if not unknown:
        return InputError("it has no usable readings; check the receiver and `rss_ceiling`")
    listed = ", ".join(map(str, sorted(unknown)[:8]))
    return InputError(f"none of its LED ids ({listed}) is in the site; check led_ids")


def _thinned(site: Site, records: Iterable[Record]) -> tuple[dict[int, Record], Array, set[int]]:
    """Every frame, or every second or fourth, by its row in the whole path.

    The path's columns are the stamp, the truth and its sigma.
    """
    kept: dict[int, Record] = {}
    unknown: set[int] = set()
    path, stride = array("d"), 1
    surveyed = ((each, each.frame, each.truth) for each in records if each.truth)
    for row, (record, frame, truth) in enumerate(surveyed):
        yaw = yaw_of(frame) if math.isnan(truth.yaw) else truth.yaw
        path.extend((frame.stamp, *truth[:3], yaw, record.truth_sigma))
        if row % stride == 0 and (frame := usable(site, frame, unknown)).rss.size:
            kept[row] = replace(record, frame=frame)
        if len(kept) > most_frames(site):
            kept, stride = dict(list(kept.items())[::2]), 2 * stride
    return kept, np.reshape(path, (-1, 6)), unknown


def _check_yaw(yaw: Array) -> None:
    if np.nan_to_num(np.abs(yaw)).max() > 45 and np.median(np.abs(np.diff(yaw))) > 4:
        raise InputError("its yaw looks like degrees; give radians, or name the column yaw_deg")
