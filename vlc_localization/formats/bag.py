"""rosbag2 recordings (MCAP or SQLite) as a stream of records, through the `rosbags` extra."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ..model.frame import Frame, Record, Truth
from ..model.types import Array
from ..streams.gathering import Gatherer
from ..streams.messages import frame_of, pose_of, seconds_of
from ..streams.motion import Motion
from ..streams.timeline import Timeline
from .bag_messages import BagSettings, bag_messages

_WAIT_NANOSECONDS = 1_500_000_000  # of recording, for the poses around a frame to come in


def read_bag(path: Path, with_truth: bool, settings: BagSettings) -> Iterator[Record]:
    """Each frame, with the odometry, tilt and truth at its stamp."""
    motion, truths, gatherer = (
        Motion(settings.base_frame),
        Timeline(),
        Gatherer(settings.gather_window),
    )
    waiting: deque[tuple[int, Frame]] = deque()

    def record(frame: Frame) -> Record:
        pose = truths.at(frame.stamp, lengths=3, hold=0.05)
        frame = replace(frame, attitude=motion.attitude_at(frame.stamp))
        return Record(frame, motion.odometry.pose_at(frame.stamp), Truth(*pose) if pose else None)

    for role, recorded, message in bag_messages(path, with_truth, settings):
        while waiting and recorded - waiting[0][0] > _WAIT_NANOSECONDS:
            yield record(waiting.popleft()[1])
        if role == "rss":
            frame = frame_of(message)
            frame = frame if frame.stamp else replace(frame, stamp=recorded / 1e9)
            waiting.extend((recorded, whole) for whole in gatherer.add(frame))
        elif role == "truth":
            if pose := pose_of(message):
                truths.add(seconds_of(message.header.stamp), pose[0])
        else:
            {"odom": motion.add_odometry, "imu": motion.add_imu, "tf": motion.add_static}[role](
                message
            )
    for frame in [frame for _, frame in waiting] + gatherer.flush():
        yield record(frame)


def mount_in_bag(path: Path, settings: BagSettings) -> Array | None:
    """The photodiode in the base frame (4, 4), by the static transforms at the bag's start."""
    motion, first, frame_id = Motion(settings.base_frame), None, ""
    for role, recorded, message in bag_messages(path, False, settings):
        if role == "tf":
            motion.add_static(message)
        elif role == "rss" and first is None:
            first, frame_id = recorded, message.header.frame_id
        if first is not None and recorded - first > _WAIT_NANOSECONDS:
            break
    return motion.mount_of(frame_id) if frame_id else None
