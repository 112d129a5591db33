"""rosbag2 recordings (MCAP or SQLite) as a stream of records, through the `rosbags` extra."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..model.frame import Frame, Record, Truth
from ..model.options import Settings, option
from ..model.types import Array, InputError
from ..streams.gathering import Gatherer
from ..streams.messages import frame_of, pose_of, seconds_of
from ..streams.motion import Motion
from ..streams.timeline import Timeline

RSS_TYPE = "vlc_localization/msg/RssArray"
RSS_FIELDS = "std_msgs/Header header\nuint32[] led_id\nfloat64[] rss\nfloat64[] variance\n"
_ODOMETRY_TYPE, _IMU_TYPE = "nav_msgs/msg/Odometry", "sensor_msgs/msg/Imu"
_POSE_TYPES = (
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    _ODOMETRY_TYPE,
)
_WAIT_NANOSECONDS = 1_500_000_000  # of recording, for the poses around a frame to come in


@dataclass(frozen=True)
class BagSettings(Settings):
    """Which topics of a bag to read."""

    rss_topic: str = option("", "Bags: the RSS topic, if there are several.")
    odom_topic: str = option("", "Bags: odometry; else `odom` beside the RSS topic's `vlc`.")
    imu_topic: str = option("", "Bags: the IMU; else `imu` beside it.")
    truth_topic: str = option("", "Bags: the true pose; else `vlc/ground_truth` beside it.")
    base_frame: str = option("base_link", "Bags: the base, for the mounts in /tf_static.")
    gather_window: float = option(0.0, "Bags: join messages within this many seconds.", 0.0, 10.0)


def is_bag(path: Path) -> bool:
    return path.is_dir() or path.suffix.lower() in (".mcap", ".db3")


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

    for role, recorded, message in _messages(path, with_truth, settings):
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
    for role, recorded, message in _messages(path, False, settings):
        if role == "tf":
            motion.add_static(message)
        elif role == "rss" and first is None:
            first, frame_id = recorded, message.header.frame_id
        if first is not None and recorded - first > _WAIT_NANOSECONDS:
            break
    return motion.mount_of(frame_id) if frame_id else None


def _messages(
    path: Path, with_truth: bool, settings: BagSettings
) -> Iterator[tuple[str, int, Any]]:
    try:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_types_from_msg, get_typestore
    except ImportError:
        raise InputError(f"{path}: reading bags needs `pip install rosbags`") from None
    if not path.exists() or (path.is_dir() and not (path / "metadata.yaml").exists()):
        raise InputError(f"{path} is no bag; name a bag's folder, its .mcap file, or a CSV log")
    types = get_typestore(Stores.ROS2_JAZZY)
    types.register(get_types_from_msg(RSS_FIELDS, RSS_TYPE))
    try:
        with AnyReader([path], default_typestore=types) as reader:
            kinds = {each.topic: each.msgtype for each in reader.connections}
            roles = _roles(path, kinds, with_truth, settings)
            wanted = [each for each in reader.connections if each.topic in roles]
            for connection, recorded, data in reader.messages(wanted):
                message = types.deserialize_cdr(data, connection.msgtype)
                yield roles[connection.topic], recorded, message
    except InputError:
        raise
    except Exception as error:  # each storage plugin has errors of its own for a damaged file
        raise InputError(f"{path}: cannot read the bag ({error}); try `ros2 bag reindex`") from None


def _roles(
    path: Path, kinds: dict[str, str], with_truth: bool, settings: BagSettings
) -> dict[str, str]:
    """What each topic that is to be read is for."""

    def chosen(flag: str, default: str, types: tuple[str, ...]) -> str:
        asked = getattr(settings, flag)
        topic = "/" + asked.lstrip("/") if asked else default
        if kinds.get(topic) in types:
            return topic
        if asked or flag == "rss_topic":
            others = ", ".join(name for name, kind in kinds.items() if kind in types) or "none"
            raise InputError(
                f"{path}: choose --{flag.replace('_', '-')} from its {types[0]} topics: {others}"
            )
        return ""

    rss = [topic for topic, kind in kinds.items() if kind == RSS_TYPE]
    rss_topic = chosen("rss_topic", rss[0] if len(rss) == 1 else "", (RSS_TYPE,))
    robot = rss_topic.rpartition("/")[0].removesuffix("/vlc")
    roles = {
        chosen("odom_topic", f"{robot}/odom", (_ODOMETRY_TYPE,)): "odom",
        chosen("imu_topic", f"{robot}/imu", (_IMU_TYPE,)): "imu",
        rss_topic: "rss",
        **{topic: "tf" for topic in kinds if topic in ("/tf_static", f"{robot}/tf_static")},
    }
    if with_truth:
        roles[chosen("truth_topic", f"{robot}/vlc/ground_truth", _POSE_TYPES)] = "truth"
    return roles
