"""A rosbag2 as a stream of records, aligned by header stamps alone, as the node aligns them."""

import warnings
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from ...model.frame import Frame, Record, Truth
from ...model.types import InputWarning
from ...streams.aligner import Aligner
from ...streams.messages import pose_of, seconds_of
from ...streams.timeline import Timeline
from .messages import BagSettings, bag_messages

# Seconds by the stamps, for the poses around a frame to come in. Under a fast simulation, a short
# stall of the recorder is many of them. A timeline keeps a little more.
_WAIT = 8.0
_LATE_START = 2.5  # s
_LOOP = 1.25  # s; a topic whose stamps go back by more has started again
_FIRST_MESSAGES = 300  # that show which frames a bag names


def read_bag(path: Path, with_truth: bool, settings: BagSettings) -> Iterator[Record]:
    """Each frame, with the odometry, tilt, mount and truth at its stamp."""
    heard: set[str] = set()

    def complain(kind: str, text: str) -> None:
        # A recording may well start a moment before its other topics do.
        if kind not in heard and (first is None or not kind.startswith("no ") or age > _LATE_START):
            heard.add(kind)
            warnings.warn(f"{path}: {text}", InputWarning, stacklevel=1)

    aligner, truths = Aligner(settings.base_frame, settings.gather_window, complain), Timeline()
    waiting: deque[Frame] = deque()
    newest: dict[str, float] = {}
    first, age = None, 0.0

    def record() -> Record:
        nonlocal first, age
        frame = waiting.popleft()
        first = frame.stamp if first is None else first
        age, pose = frame.stamp - first, truths.at(frame.stamp, lengths=3, hold=0.05)
        return replace(aligner.record(frame), truth=Truth(*pose) if pose else None)

    roles = [
        "rss",
        "odom",
        "imu",
        *["truth"] * with_truth,
        *["moving"] * _prepare(path, settings, aligner),
    ]
    for role, recorded, message in bag_messages(path, with_truth, settings, roles):
        if role == "moving":
            aligner.add_transforms(message, static=False)
            continue
        stamp = seconds_of(message.header.stamp) or recorded / 1e9
        looped, newest[role] = stamp < newest.get(role, stamp) - _LOOP, stamp
        while waiting and (looped or stamp - waiting[0].stamp > _WAIT):
            yield record()
        if role == "rss":
            waiting.extend(aligner.add_rss(message, stamp))
        elif role == "truth" and (pose := pose_of(message)):
            truths.add(stamp, pose[0])
        elif role != "truth":
            (aligner.add_odometry if role == "odom" else aligner.add_imu)(message)
    waiting.extend(aligner.flush())
    while waiting:
        yield record()
    aligner.complain_of_unknown(
        [name for name, topic in aligner.unknown.items() if topic == "odom"]
    )


def _prepare(path: Path, settings: BagSettings, aligner: Aligner) -> bool:
    """Read the static transforms, however late they were recorded. Says if /tf is needed too."""
    for _, _, message in bag_messages(path, False, settings, ["tf"]):
        aligner.add_transforms(message)
    trial = Aligner(settings.base_frame, 0.0, lambda kind, text: None)
    trial.transforms = aligner.transforms
    add: dict[str, Callable[[Any], object]] = {
        "rss": trial.add_rss,
        "odom": trial.add_odometry,
        "imu": trial.add_imu,
    }
    for role, _, message in islice(bag_messages(path, False, settings, list(add)), _FIRST_MESSAGES):
        add[role](message)
    return bool(trial.unknown)
