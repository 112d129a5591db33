"""The messages of a rosbag2 (MCAP or SQLite) that concern us, through the `rosbags` extra."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from ...model.extras import extra
from ...model.options import Settings, option
from ...model.types import InputError
from .storage import is_storage, parts_of

RSS_TYPE = "vlc_localization/msg/RssArray"
RSS_FIELDS = "std_msgs/Header header\nuint32[] led_id\nfloat64[] rss\nfloat64[] variance\n"
_ODOMETRY_TYPE, _IMU_TYPE = "nav_msgs/msg/Odometry", "sensor_msgs/msg/Imu"
_TRANSFORMS_TYPE = "tf2_msgs/msg/TFMessage"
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
    gather_window: float = option(0.0, "Join messages or rows within this many seconds.", 0.0, 10.0)


def is_bag(path: Path) -> bool:
    return path.is_dir() or is_storage(path) or path.name == "metadata.yaml"


def bag_messages(
    path: Path, with_truth: bool, settings: BagSettings, roles: Collection[str] | None = None
) -> Iterator[tuple[str, int, Any]]:
    """Each message's role, time of recording in nanoseconds, and value.

    The roles are rss, odom, imu, truth, tf (static transforms) and moving (`/tf`). Only those in
    `roles` are read; by default all but moving.
    """
    roles = ("rss", "odom", "imu", "truth", "tf") if roles is None else roles
    with _reading(path):
        types, parts = _types(), parts_of(path)
        kinds = {topic: kind for part in parts for topic, kind in part.topics.items()}
        role_of = _roles(path, kinds, with_truth, settings)
        wanted = {topic for topic, role in role_of.items() if topic and role in roles}
        for part in parts:
            for topic, recorded, data in part.messages(wanted):
                yield role_of[topic], recorded, types.deserialize_cdr(data, kinds[topic])


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    extra("rosbags.typesys", "rosbags", f"{path}: reading bags")
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # SQLite, each packer and CDR have errors of their own
        raise InputError(f"{path}: cannot read the bag ({error}); it is damaged") from None


@cache
def _types() -> Any:
    """Our own definitions, so that no other type in a bag need be understood."""
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    types = get_typestore(Stores.ROS2_JAZZY)
    types.register(get_types_from_msg(RSS_FIELDS, RSS_TYPE))
    return types


def _roles(
    path: Path, kinds: dict[str, str], with_truth: bool, settings: BagSettings
) -> dict[str, str]:
    """What each topic that is to be read is for."""

    def chosen(flag: str, default: str, types: tuple[str, ...]) -> str:
        asked = getattr(settings, flag)
        topic = "/" + asked.lstrip("/") if asked else default
        if kinds.get(topic) in types:
            return topic
        if flag == "rss_topic" and RSS_TYPE not in kinds.values():
            found = ", ".join(list(kinds)[:20]) or "none"
            raise InputError(f"{path} has no {RSS_TYPE}; record vlc/rss too. Its topics: {found}")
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
    }
    for name, role in (("tf_static", "tf"), ("tf", "moving")):
        topics = (f"/{name}", f"{robot}/{name}")
        roles |= {topic: role for topic in topics if kinds.get(topic) == _TRANSFORMS_TYPE}
    if with_truth:
        roles[chosen("truth_topic", f"{robot}/vlc/ground_truth", _POSE_TYPES)] = "truth"
    return roles
