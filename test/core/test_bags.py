import math
import sys

import numpy as np
import pytest

from benchmarks.rooms import ROOT
from vlc_localization import InputError, SimulationSettings, load_site, read_log, simulate
from vlc_localization.formats.bag_messages import RSS_FIELDS, RSS_TYPE, BagSettings
from vlc_localization.formats.fixes import read_fixes
from vlc_localization.formats.site_file import site_path
from vlc_localization.model.rotations import quaternion_from_rpy

rosbag2 = pytest.importorskip("rosbags.rosbag2", reason="the extra `bags` is not installed")
typesys = pytest.importorskip("rosbags.typesys")

RECORDS = list(simulate(load_site("downlights"), 30, SimulationSettings(rate=2, tilt_deg=5)))


def write_bag(path, storage, robots=("",), mount=None):
    store = typesys.get_typestore(typesys.Stores.ROS2_JAZZY)
    store.register(typesys.get_types_from_msg((ROOT / "msg/RssArray.msg").read_text(), RSS_TYPE))

    def make(name, *fields):
        return store.types[name.replace("/", "/msg/")](*fields)

    def pose(x, y, z, *rpy):
        turn = make("geometry_msgs/Quaternion", *quaternion_from_rpy(*rpy))
        return make("geometry_msgs/Pose", make("geometry_msgs/Point", x, y, z), turn)

    zero, connections = make("geometry_msgs/Vector3", 0, 0, 0), {}
    still = make(
        "geometry_msgs/TwistWithCovariance", make("geometry_msgs/Twist", zero, zero), np.zeros(36)
    )
    with rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage]) as writer:
        for record in RECORDS:
            frame, (x, y, yaw), nanoseconds = (
                record.frame,
                record.odometry,
                round((100 + record.frame.stamp) * 1e9),
            )
            header = make(
                "std_msgs/Header",
                make("builtin_interfaces/Time", *divmod(nanoseconds, 10**9)),
                "photodiode" if mount else "base_link",
            )
            wheels = make(
                "geometry_msgs/PoseWithCovariance", pose(x, y, 0, 0, 0, yaw), np.zeros(36)
            )
            tilt = pose(0, 0, 0, frame.attitude.roll, frame.attitude.pitch, 2.0).orientation
            messages = {
                "vlc/rss": make(
                    "vlc_localization/RssArray",
                    header,
                    frame.led_ids.astype(np.uint32),
                    frame.rss,
                    np.zeros(0),
                ),
                "odom": make("nav_msgs/Odometry", header, "base_link", wheels, still),
                "imu": make(
                    "sensor_msgs/Imu",
                    header,
                    tilt,
                    np.zeros(9),
                    zero,
                    np.zeros(9),
                    zero,
                    np.zeros(9),
                ),
                "vlc/ground_truth": make(
                    "geometry_msgs/PoseStamped",
                    header,
                    pose(*record.truth[:3], 0, 0, record.truth.yaw),
                ),
            }
            if mount and record is RECORDS[0]:
                parent = make("std_msgs/Header", header.stamp, "base_link")
                shift, turn = make("geometry_msgs/Vector3", *mount), pose(*[0] * 6).orientation
                link = make("geometry_msgs/Transform", shift, turn)
                link = make("geometry_msgs/TransformStamped", parent, "photodiode", link)
                messages["tf_static"] = make("tf2_msgs/TFMessage", [link])
            for delay, (name, message) in enumerate(messages.items()):
                for topic in (f"{robot}/{name}" for robot in robots):
                    kind = message.__msgtype__
                    if topic not in connections:
                        connections[topic] = writer.add_connection(topic, kind, typestore=store)
                    writer.write(
                        connections[topic], nanoseconds + delay, store.serialize_cdr(message, kind)
                    )
    return path


def test_the_readers_definition_is_the_messages():
    lines = (
        line.partition("#")[0].strip()
        for line in (ROOT / "msg/RssArray.msg").read_text().splitlines()
    )
    assert [line for line in lines if line] == RSS_FIELDS.splitlines()


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_a_bag_gives_the_records_that_went_in(tmp_path, storage):
    for got, sent in zip(read_log(write_bag(tmp_path / "bag", storage)), RECORDS, strict=True):
        np.testing.assert_array_equal(got.frame.rss, sent.frame.rss)
        np.testing.assert_allclose(
            [*got.odometry, *got.truth[:3]], [*sent.odometry, *sent.truth[:3]], atol=1e-9
        )
        assert math.remainder(got.truth.yaw - sent.truth.yaw, math.tau) == pytest.approx(
            0, abs=1e-9
        )
        assert got.frame.attitude.roll == pytest.approx(sent.frame.attitude.roll)
        assert not got.frame.attitude.heading.mean.any()


def test_locate_and_calibrate_read_bags(cli, tmp_path):
    write_bag(tmp_path / "bag", "MCAP")
    cli("calibrate", "downlights", "bag", "-o", "site.yaml")
    cli("locate", "site.yaml", "bag/bag.mcap", "--track", "-o", "fixes.csv")
    assert (
        math.dist(list(read_fixes(tmp_path / "fixes.csv"))[-1].position, RECORDS[-1].truth[:3])
        < 0.08
    )


def test_the_mount_comes_from_the_bag_unless_the_site_has_one(cli, tmp_path):
    write_bag(tmp_path / "bag", "MCAP", mount=(0.0, 0.0, 0.7))
    text = site_path("downlights").read_text().replace("mount_position:", "# mount_position:")
    (tmp_path / "bare.yaml").write_text(text)
    for site, height in (("bare.yaml", -0.5), ("downlights", 0.0)):
        cli("locate", site, "bag", "-o", "fixes.csv")
        first = next(read_fixes(tmp_path / "fixes.csv"))
        assert first.position[2] == pytest.approx(height, abs=0.01)


def test_two_robots_in_a_bag_need_a_choice(tmp_path):
    bag = write_bag(tmp_path / "bag", "SQLITE3", robots=("/a", "/b"))
    with pytest.raises(InputError, match=r"choose --rss-topic .*/a/vlc/rss, /b/vlc/rss"):
        list(read_log(bag))
    records = list(read_log(bag, bag=BagSettings(rss_topic="b/vlc/rss")))
    assert len(records) == len(RECORDS) and records[-1].odometry == pytest.approx(
        RECORDS[-1].odometry
    )


def test_a_damaged_bag_or_a_missing_extra_gets_a_message(tmp_path, monkeypatch):
    file = write_bag(tmp_path / "bag", "MCAP") / "bag.mcap"
    file.write_bytes(file.read_bytes()[:5000])
    with pytest.raises(InputError, match="cannot read the bag"):
        list(read_log(file))
    monkeypatch.setitem(sys.modules, "rosbags.highlevel", None)
    with pytest.raises(InputError, match="pip install rosbags"):
        list(read_log(file))
