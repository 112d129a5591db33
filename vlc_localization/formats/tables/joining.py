"""Whole records, from logs that spread one moment over several rows."""

import math
import statistics
from bisect import bisect_left, insort
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice, pairwise
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from ...model.attitude import LEVEL
from ...model.frame import Frame, Odometry, Record, Truth
from ...model.types import warn
from ...streams.gathering import Gatherer
from .interpolation import pose_at

_TRIAL_FRAMES = 30
_TRIAL_ROWS = 2000
_SHORT_GAP = 2.0  # s that are always bridged
_MAX_WAITING = 1000
_MAX_SAMPLES = 20_000
_STAMP = itemgetter(0)


def _readings_in(record: Record) -> int:
    return int(np.count_nonzero(~np.isnan(record.frame.rss)))


def _poses_in(record: Record) -> dict[str, Any]:
    attitude = None if record.frame.attitude is LEVEL else record.frame.attitude
    poses = {"odometry": record.odometry, "truth": record.truth, "attitude": attitude}
    return {kind: pose for kind, pose in poses.items() if pose is not None}


class _Poses:
    """Samples of odometry, truth and attitude, to give to frames that lack them."""

    def __init__(self, longest_gap: float, hold: float) -> None:
        self._gap, self._hold = longest_gap, hold
        self._samples: dict[str, list[tuple[float, Any]]] = {}

    def add(self, record: Record) -> None:
        stamp = record.frame.stamp
        for kind, pose in _poses_in(record).items():
            samples = self._samples.setdefault(kind, [])
            insort(samples, (stamp, pose), key=_STAMP)
            if len(samples) > _MAX_SAMPLES:
                del samples[: _MAX_SAMPLES // 10]

    def given_to(self, record: Record) -> Record:
        stamp, poses = record.frame.stamp, _poses_in(record)
        for kind in self._samples.keys() - poses.keys():
            samples = self._samples[kind]
            at = bisect_left(samples, stamp, key=_STAMP)
            before, after = (samples[i] if 0 <= i < len(samples) else None for i in (at - 1, at))
            if kind == "attitude":
                gap, nearest = min(
                    ((abs(s[0] - stamp), s[1]) for s in (before, after) if s), key=_STAMP
                )
                poses[kind] = nearest if gap <= self._gap / 2 else LEVEL
            elif pose := pose_at(stamp, before, after, self._gap, self._hold):
                poses[kind] = Odometry(*pose) if kind == "odometry" else Truth(*pose)
        frame = replace(record.frame, attitude=poses.pop("attitude", LEVEL))
        return replace(record, frame=frame, **poses)


def joined(path: Path, rows: Iterator[Record], kinds: int, window: float) -> Iterator[Record]:
    """One record a frame. `kinds` counts which of odometry, truth and attitude have columns.

    Rows with a pose and no light are frames only where the rows with light have poses too, as
    when the light fails for a while. Readings within `window` seconds are one frame.
    """
    head: list[Record] = []
    lit: list[Record] = []
    for record in islice(rows, _TRIAL_ROWS):
        head.append(record)
        lit += [record] if _readings_in(record) else []
        if len(lit) == _TRIAL_FRAMES:
            break
    records: Iterator[Record] = chain(head, rows)
    next_dark = [not _readings_in(after) for row, after in pairwise(head) if _readings_in(row)]
    faster_poses = len(next_dark) >= 5 and sum(next_dark) > 0.9 * len(next_dark)
    has_pose_rows = faster_poses or any(len(_poses_in(each)) < kinds for each in lit)
    if kinds and lit and has_pose_rows:
        steps = [abs(after.frame.stamp - row.frame.stamp) for row, after in pairwise(lit)]
        gap = max(_SHORT_GAP, 2.5 * statistics.median(steps or [0]))
        records = _with_pose_rows(path, records, lit[0], faster_poses, gap)
    if window:
        return _gathered(records, window)
    if len(lit) >= 5 and all(_readings_in(each) == 1 for each in lit):
        warn(
            f"{path}: each frame has one reading. If LEDs are read in turn, pass --gather-window "
            "with the seconds of one sweep; if the rows are not in the order of t, pass --sort"
        )
    return records


def _with_pose_rows(
    path: Path, rows: Iterable[Record], lit: Record, faster_poses: bool, gap: float
) -> Iterator[Record]:
    """Frames with their poses interpolated from the rows that have poses and no light."""
    poses, last = _Poses(gap, gap / 10), lit.frame.stamp
    waiting: deque[Record] = deque()
    frames, with_poses, pose_rows = 0, 0, 0

    def released() -> Record:
        nonlocal frames, with_poses
        record = poses.given_to(waiting.popleft())
        frames = frames + 1
        with_poses = with_poses + bool(_poses_in(record))
        return record

    for row in rows:
        stamp, own = row.frame.stamp, _poses_in(row)
        restarted, last = stamp < last - gap, stamp
        horizon = math.inf if restarted else stamp - gap  # frames before it have all their poses
        while waiting and (waiting[0].frame.stamp < horizon or len(waiting) > _MAX_WAITING):
            yield released()
        poses = _Poses(gap, gap / 10) if restarted else poses
        if _readings_in(row):
            lit = row
        elif own and (faster_poses or own.keys() - _poses_in(lit).keys()):
            poses.add(row)
            pose_rows += 1
            continue
        waiting.append(row)
    while waiting:
        yield released()
    if pose_rows and 2 * with_poses < frames:
        warn(
            f"{path}: the rows with poses and no light are near only {with_poses} of {frames} "
            "frames in t; put all rows on one clock, and pass --sort if they are not in its order"
        )


def _gathered(records: Iterable[Record], window: float) -> Iterator[Record]:
    gatherer = Gatherer(window)
    poses = _Poses(window, window)
    for record in records:
        frame = record.frame
        taken = ~np.isnan(frame.rss)
        variance = None if frame.variance is None else frame.variance[taken]
        for whole in gatherer.add(
            Frame(frame.stamp, frame.led_ids[taken], frame.rss[taken], variance)
        ):
            yield poses.given_to(Record(whole))
            poses = _Poses(window, window)
        poses.add(record)
    for whole in gatherer.flush():
        yield poses.given_to(Record(whole))
