"""The messages of a rosbag2 (MCAP or SQLite) that concern us, through the `rosbags` extra."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..model.options import Settings, option
from ..model.types import InputError

RSS_TYPE = "vlc_localization/msg/RssArray"
RSS_FIELDS = "std_msgs/Header header\nuint32[] led_id\nfloat64[] rss\nfloat64[] variance\n"
_ODOMETRY_TYPE, _IMU_TYPE = "nav_msgs/msg/Odometry", "sensor_msgs/msg/Imu"
_POSE_TYPES = (
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    _ODOMETRY_TYPE,
)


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


def bag_messages(
    path: Path, with_truth: bool, settings: BagSettings, roles: Collection[str] | None = None
) -> Iterator[tuple[str, int, Any]]:
    """Each message's role, time of recording in nanoseconds, and value.

    The roles are rss, odom, imu, truth, tf (static transforms) and moving (`/tf`). Only those in
    `roles` are read; by default all but moving.
    """
    roles = ("rss", "odom", "imu", "truth", "tf") if roles is None else roles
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
            role_of = _roles(path, kinds, with_truth, settings)
            wanted = [each for each in reader.connections if role_of.get(each.topic) in roles]
            for connection, recorded, data in reader.messages(wanted) if wanted else ():
                message = types.deserialize_cdr(data, connection.msgtype)
                yield role_of[connection.topic], recorded, message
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
        **{topic: "moving" for topic in kinds if topic in ("/tf", f"{robot}/tf")},
    }
    if with_truth:
        roles[chosen("truth_topic", f"{robot}/vlc/ground_truth", _POSE_TYPES)] = "truth"
    return roles
