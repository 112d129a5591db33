"""The readings that a fit is held to, and the path along which they were taken."""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from ...model.attitude import UNKNOWN_HEADING
from ...model.frame import Frame
from ...model.rotations import rotation_from_rpy
from ...model.site import MAX_RSS, Site
from ...model.types import Array

_MAX_KEPT = 512  # readings of a frame
_NEAREST, _BRIGHTEST = 24, 3
_BRIGHT_LAMPS = 5
_DARK = 0.1  # of the usual brightest reading
_GAP = 5.0  # times the usual interval
_LONG_RUN = 10.0  # times what is left out at each end
_BETWEEN_RUNS = 1e6  # s


class Trajectory:
    """Poses (M, 4) at stamps (M,), of which `rows` (N,) are the fit's frames."""

    def __init__(self, stamps: Array, poses: Array, rows: Array, longest_step: float) -> None:
        intervals = np.diff(stamps)
        self._interval = float(np.median(intervals[intervals > 0])) if (intervals > 0).any() else 1
        steps = np.linalg.norm(np.diff(poses[:, :3], axis=0), axis=1)
        self.joined = (intervals > 0) & (intervals < _GAP * self._interval) & (steps < longest_step)
        # A clock that only rises, and on which runs lie so far apart that each stands still.
        self._clock = np.append(0, np.where(self.joined, intervals, _BETWEEN_RUNS).cumsum())
        self._poses = np.column_stack([poses[:, :3], np.unwrap(poses[:, 3])])
        self._rows = rows

    def earlier(self, poses: Array, lag: float) -> tuple[Array, Array]:
        """Where the frames' `poses` (N, 4) were `lag` seconds before, and the velocity there."""
        now, half = self._clock[self._rows], self._interval / 2
        here = self._poses[self._rows]
        moved = self._at(now - lag) - here
        velocity = (self._at(now - lag + half) - self._at(now - lag - half)) / self._interval
        turn = poses[:, 3] - here[:, 3]
        return poses + turned(moved, turn), turned(velocity, turn)

    def near_ends(self, seconds: float) -> Array:
        """Which frames (N,) lie within that time, or one interval more, of an end of a long run."""
        run, margin = np.append(0, np.cumsum(~self.joined)), seconds + self._interval
        first = self._clock[run.searchsorted(run)]
        last = self._clock[run.searchsorted(run, "right") - 1]
        is_near = np.minimum(self._clock - first, last - self._clock) < margin
        return np.asarray(is_near & (last - first > _LONG_RUN * margin))[self._rows]

    def of_some(self, frames: Array) -> "Trajectory":
        some = copy(self)
        some._rows = self._rows[frames]
        return some

    def _at(self, clock: Array) -> Array:
        return np.column_stack([np.interp(clock, self._clock, axis) for axis in self._poses.T])


def turned(vectors: Array, yaw: Array) -> Array:
    """Vectors (N, 2 or more), with their first two components turned by `yaw` (N,)."""
    flat = (vectors[:, 0] + 1j * vectors[:, 1]) * np.exp(1j * yaw)
    return np.column_stack([flat.real, flat.imag, vectors[:, 2:]])


@dataclass(frozen=True, eq=False)
class Measurements:
    """R readings in N frames."""

    frame: Array  # (R,)
    led: Array  # (R,), into the site's LEDs
    rss: Array  # (R,)
    tilt: Array  # (N, 3, 3): the base's roll and pitch
    headed: Array  # (N,): whether the yaw of its pose means anything
    trajectory: Trajectory | None = None

    @classmethod
    def of(
        cls, site: Site, frames: Sequence[Frame], headed: Array, trajectory: Trajectory | None
    ) -> "Measurements":
        """From frames that `usable` gave. LEDs that the site lacks are left out."""
        led, known = site.index_of(np.concatenate([frame.led_ids for frame in frames]))
        return cls(
            np.repeat(np.arange(len(frames)), [len(frame.rss) for frame in frames]),
            led,
            np.concatenate([frame.rss for frame in frames]),
            np.array([rotation_from_rpy(f.attitude.roll, f.attitude.pitch, 0.0) for f in frames]),
            headed,
            trajectory,
        ).only(known)

    def only(self, readings: Array) -> "Measurements":
        return replace(
            self, frame=self.frame[readings], led=self.led[readings], rss=self.rss[readings]
        )

    def rank(self, key: Array) -> Array:
        """Each reading's place (R,) within its frame, from the least `key` (R,)."""
        order = np.lexsort((key, self.frame))
        rank = np.empty(len(key), int)
        rank[order] = np.arange(len(key)) - self.frame.searchsorted(self.frame[order])
        return rank

    def near(self, places: Array, lamps: Array) -> "Measurements":
        """Those of the lamps nearest to each frame. To choose by brightness would choose noise."""
        distance = np.square(places[self.frame, :2] - lamps[self.led, :2]).sum(axis=1)
        return self.only((self.rank(distance) < _NEAREST) | (self.rank(-self.rss) < _BRIGHTEST))

    def brightest(self) -> tuple[Array, Array, Array]:
        """The frames (M,) that are lit, and their brightest lamps with weights (M, k)."""
        rank, shape = self.rank(-self.rss), (len(self.tilt), _BRIGHT_LAMPS)
        top = rank < _BRIGHT_LAMPS
        lamps, level, at = np.zeros(shape, int), np.zeros(shape), (self.frame[top], rank[top])
        lamps[at], level[at] = self.led[top], self.above_dark()[top]
        frames = np.flatnonzero(level[:, 0] > _DARK * max(np.median(level[:, 0]), 0))
        weights = (level[frames] / level[frames, :1]).clip(0) ** 2
        return frames, lamps[frames], weights / weights.sum(axis=1, keepdims=True)

    def above_dark(self) -> Array:
        """Each reading (R,) less the dark level, as far as the readings alone show one."""
        return self.rss - max(np.quantile(self.rss, 0.02), 0)

    def of_each_led(self, count: int) -> list[Array]:
        """The readings of each of `count` LEDs."""
        ends = np.bincount(self.led, minlength=count).cumsum()
        return np.split(self.led.argsort(kind="stable"), ends[:-1])

    def with_floor(self, site: Site) -> Site:
        """`site`, with the `rss_floor` at which the receiver seems to clip weak readings."""
        lowest = self.rss.min()
        at_lowest = np.count_nonzero(self.rss == lowest)
        next_up = np.count_nonzero(self.rss == self.rss[self.rss > lowest].min(initial=np.inf))
        clipped = max(0.02 * len(self.rss), 3 * next_up, 5) < at_lowest < len(self.rss)
        if not clipped or site.receiver.rss_floor is not None:
            return site
        return replace(site, receiver=replace(site.receiver, rss_floor=float(lowest)))


def usable(site: Site | None, frame: Frame, unknown: set[int]) -> Frame:
    """`frame` with the readings that can be fitted. Ids that the site lacks join `unknown`."""
    if frame.shape_error():
        return Frame(frame.stamp, np.zeros(0), np.zeros(0), None, frame.attitude)
    good = np.abs(frame.rss) < MAX_RSS
    if site is not None:
        known = site.index_of(frame.led_ids)[1]
        unknown.update(frame.led_ids[good & ~known].tolist()[: max(100 - len(unknown), 0)])
        good &= known
        if site.receiver.rss_ceiling is not None:
            good &= frame.rss < site.receiver.rss_ceiling
    kept = np.flatnonzero(good)
    if len(kept) > _MAX_KEPT:
        kept = np.sort(kept[np.argsort(-frame.rss[kept])[:_MAX_KEPT]])
    return Frame(frame.stamp, frame.led_ids[kept], frame.rss[kept], None, frame.attitude)


def yaw_of(frame: Frame) -> float:
    """That of the frame's own attitude, or NaN."""
    heading = frame.attitude.heading
    return math.nan if heading is UNKNOWN_HEADING else math.atan2(heading.mean[1], heading.mean[0])
