import itertools
import math
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from robot import HERE, SITE, assert_valid, place_of
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu
from tf2_msgs.msg import TFMessage
from vlc_localization.msg import FixStatus, RssArray

from benchmarks import measured
from benchmarks.rooms import ROOT
from vlc_localization import (
    Estimator,
    Fix,
    SimulationSettings,
    Status,
    load_site,
    read_log,
    simulate,
)
from vlc_localization.formats.sites.site_file import site_path
from vlc_localization.formats.tables.fixes import read_fixes
from vlc_localization.model.channel import Light
from vlc_localization.ros.conversions import set_xyz, time_message
from vlc_localization.ros.quaternions import quaternion
from vlc_localization.streams.messages import pose_of, seconds_of


def replayed(ros, site, log, rate, topics=("vlc/pose",), **parameters):
    """For each topic, a fix for each frame of the log.

    The clock is ours, and waits for the localizer, so that a busy machine loses no frame.
    """
    heard = [ros.listen(PoseWithCovarianceStamped, topic) for topic in topics]
    statuses = ros.listen(FixStatus, "vlc/status")
    ros.start("localizer", site, max_delay=60, use_sim_time=True, **parameters)
    player = ros.start("player", site, log=log, rate=rate, use_sim_time=True)
    clock, now, frames = ros.publisher(Clock, "/clock"), 100.0, len(list(read_log(log)))

    def tick():
        nonlocal now
        now += 0.1
        clock.publish(Clock(clock=time_message(now)))

    def has_begun():
        tick()
        ros.settle("/player")
        ros.settle("/localizer")
        return statuses

    def has_ended():
        if len(statuses) == frames or now < seconds_of(statuses[-1].header.stamp) + 0.5:
            tick()
        return player.popen.poll() is not None

    has_begun()
    ros.spin(1.0)  # what the player leaves its subscribers, by its own clock, to find it
    ros.until(has_begun, "a status")
    ros.until(has_ended, "a status for each frame", limit=300)
    ros.settle()
    assert player.popen.returncode == 0

    def fix(pose):
        if pose is None:
            return Fix(0, Status.NO_FIX)
        assert_valid(pose)
        covariance = pose.pose.covariance.reshape(6, 6)[:3, :3]
        return Fix(
            0, Status.OK, position=place_of(pose), covariance=covariance, yaw=pose_of(pose)[0].yaw
        )

    by_stamp = [{seconds_of(pose.header.stamp): pose for pose in each} for each in heard]
    return [[fix(each.get(seconds_of(s.header.stamp))) for s in statuses] for each in by_stamp]


def start_of(log, rows, folder):
    """test/core scores the whole of each measured log."""
    (folder / log.name).write_text("".join(log.read_text().splitlines(keepends=True)[: 1 + rows]))
    return folder / log.name


def assert_same(online, offline):
    assert [fix.position is None for fix in online] == [fix.position is None for fix in offline]
    gaps = [
        math.dist(a.position, b.position)
        for a, b in zip(online, offline, strict=True)
        if a.position is not None
    ]
    assert np.quantile(gaps, 0.99) < 2e-3


def test_a_tilted_log_gives_the_same_fixes_as_locate(ros, cli, tmp_path):
    cli("simulate", "paper_room", "-o", "log.csv", "--duration", 4, "--tilt-deg", 15)
    cli("locate", "paper_room", "log.csv", "-o", "fixes.csv")
    (online,) = replayed(ros, SITE, tmp_path / "log.csv", rate=0, trust_imu_yaw=True)
    assert_same(online, list(read_fixes(tmp_path / "fixes.csv")))


def test_a_bag_of_a_tilted_robot_gives_the_same_poses_as_locate(ros, cli, tmp_path):
    from bags import write_bag

    site, mount = load_site("downlights"), (0.3, 0.1, 0.2)
    site = replace(site, receiver=replace(site.receiver, mount_position=mount))
    settings = SimulationSettings(path="laps", speed=0.8, rate=10, tilt_deg=10)
    records = list(simulate(site, 7, settings))
    bag = write_bag(tmp_path / "bag", "MCAP", records, mount=mount)
    bare = site_path("downlights").read_text().replace("mount_position:", "# mount_position:")
    (tmp_path / "site.yaml").write_text(bare)
    cli("locate", "site.yaml", "bag", "--track", "-o", "track.csv")
    fixes, track = replayed(ros, tmp_path / "site.yaml", bag, 0, ("vlc/pose", "vlc/tracked_pose"))
    assert_same(track, list(read_fixes(tmp_path / "track.csv")))
    assert measured.scored(track, records, 40)["p95"] < 15
    assert measured.scored(fixes, records)["wrong"] == 0
    assert {fix.yaw for fix in fixes} == {0}, "no tracked heading gets into a frame's own fix"


def test_the_measured_floor_gives_the_same_fixes_as_offline(ros, tmp_path, data):
    site, log = data / "floor/site_fitted.yaml", start_of(data / "floor/check.csv", 500, tmp_path)
    records = measured.log("floor", "check")[:500]
    # At the player's pace, since time is what tells a shadow from a gain.
    frames = (replace(record.frame, stamp=count / 70) for count, record in enumerate(records))
    (online,) = replayed(ros, site, log, rate=70)
    assert_same(online, list(Estimator(load_site(site)).locate_many(frames)))
    assert measured.scored(online, records)["median"] <= 12


@pytest.mark.slow
def test_a_measured_drive_is_as_accurate_as_offline(ros, cli, tmp_path, data):
    cli("calibrate", data / "robot/site.yaml", data / "robot/survey.csv", "-o", "site.yaml")
    site, log = tmp_path / "site.yaml", start_of(data / "robot/drive_a.csv", 500, tmp_path)
    fixes, track = replayed(ros, site, log, 50, ("vlc/pose", "vlc/tracked_pose"))
    records = list(read_log(log))
    single, tracked = measured.scored(fixes, records), measured.scored(track, records, 20)
    assert single["median"] <= 2.5 and single["p95"] <= 4.5
    assert tracked["median"] <= 1.0 and tracked["p95"] <= 2.5 and tracked["heading"] <= 2.5
    # At the player's pace, since the gains are taken to drift with time.
    paced = [replace(r, frame=replace(r.frame, stamp=r.frame.stamp / 50)) for r in records]
    offline = measured.tracked(load_site(site), paced)
    assert tracked["median"] <= offline["median"] + 0.2  # cm


def test_the_player_keeps_a_logs_spacing_and_stops_at_a_bad_row(ros, tmp_path):
    (tmp_path / "log.csv").write_text(
        "t,L1,L2\n5.0,1,\n5.1,2,inf\n5.5,3,0\n"
        + "".join(f"5.{n},1,1\n" for n in range(510, 570))
        + "7,x,1\n"
    )
    frames, player = (
        ros.listen(RssArray, "vlc/rss"),
        ros.start("player", None, log=tmp_path / "log.csv"),
    )
    ros.until(lambda: len(frames) > 2, "three frames")
    assert np.diff([seconds_of(f.header.stamp) for f in frames[:3]]) == pytest.approx(
        [0.1, 0.4], abs=1e-5
    )
    np.testing.assert_array_equal([f.rss for f in frames[:3]], [[1, np.nan], [2, np.inf], [3, 0]])
    assert player.popen.wait(60) == 2 and "line 65" in player.output


@pytest.mark.parametrize(
    ("kind", "told"), [(Twist, False), (TwistStamped, True), (TwistStamped, False)]
)
def test_the_simulator_drives_by_cmd_vel(ros, kind, told):
    ros.start(
        "simulator",
        SITE,
        motion="cmd_vel",
        cmd_vel_stamped=told,
        waypoints=[1, 1, 0],
    )
    truths, wheels = ros.listen(PoseStamped, "vlc/ground_truth"), ros.listen(Odometry, "odom")
    imus, transforms = ros.listen(Imu, "imu"), ros.listen(TFMessage, "/tf")
    commands, command = ros.publisher(kind, "cmd_vel"), kind()
    getattr(command, "twist", command).linear.x = 0.5
    timer = ros.node.create_timer(0.05, lambda: commands.publish(command))
    ros.until(lambda: truths and place_of(truths[-1])[0] > 1.5, "motion")
    timer.cancel()
    ros.until(lambda: len(truths) > 5 and pose_of(truths[-1]) == pose_of(truths[-5]), "rest")
    ros.settle("/simulator")
    driven = place_of(truths[-1]) - [1, 1, 0]
    np.testing.assert_allclose(place_of(wheels[-1]), 1.02 * driven, atol=0.03)
    assert transforms[-1].transforms[0].transform.translation.x == wheels[-1].pose.pose.position.x
    assert abs(imus[-1].orientation.z) > 0.5 and driven[0] < 1.2


@pytest.mark.parametrize(("name", "kind"), [("odometry", Odometry), ("pose", PoseStamped)])
def test_the_simulator_follows_an_outside_pose_under_simulated_time(ros, name, kind):
    ros.start(
        "simulator", SITE, motion="follow", true_pose_type=name, use_sim_time=True, noise=False
    )
    ros.start("localizer", SITE, use_sim_time=True, max_delay=60.0)
    poses, frames = (
        ros.listen(PoseWithCovarianceStamped, "vlc/pose"),
        ros.listen(RssArray, "vlc/rss"),
    )
    clock, outside, message = (
        ros.publisher(Clock, "/clock"),
        ros.publisher(kind, "true_pose"),
        kind(),
    )
    ros.settle()
    pose = getattr(message.pose, "pose", message.pose)
    set_xyz(pose.position, HERE[:3])
    pose.orientation = quaternion(0, 0, HERE.yaw)
    times = (10 + step / 50 for step in itertools.count())

    def is_located_after(seconds):
        message.header.stamp = time_message(next(times))
        clock.publish(Clock(clock=message.header.stamp))
        outside.publish(message)
        ros.settle("/simulator")
        return all(each and seconds_of(each[-1].header.stamp) > seconds for each in (poses, frames))

    ros.until(lambda: is_located_after(10), "a pose, by when the nodes have found each other")
    start = seconds_of(message.header.stamp) + 0.01
    ros.until(lambda: is_located_after(start + 2), "two seconds more")
    counted = [each for each in frames if start < seconds_of(each.header.stamp) < start + 2]
    assert len(counted) == pytest.approx(40, abs=1)
    np.testing.assert_allclose(place_of(poses[-1]), HERE[:3], atol=1e-3)


def test_the_example_driver_feeds_the_localizer(ros):
    site, poses = load_site(SITE), ros.listen(PoseWithCovarianceStamped, "vlc/pose")
    rss = Light(site.leds, site.receiver, np.array(HERE[:3])).rss
    sweep = " ".join(f"{led}:{value}" for led, value in enumerate(rss))
    ros.start("localizer", SITE)
    script = ROOT / "examples/receiver_driver.py"
    driver = ros.run(sys.executable, script, stdin=subprocess.PIPE, text=True, bufsize=1)

    def answered():
        driver.popen.stdin.write(f"garbled\n-1:2\n{sweep}\n")
        return poses

    ros.until(answered, "a pose")
    np.testing.assert_allclose(place_of(poses[0]), HERE[:3], atol=1e-3)
    driver.popen.stdin.close()
    assert driver.popen.wait(60) == 0


def test_the_demo_ends_near_the_bound(ros, tmp_path):
    demo = ros.run(
        sys.executable, ROOT / "scripts/demo.py", "--duration", 8, "--plot", tmp_path / "demo.png"
    )
    assert demo.popen.wait(120) == 0, demo.output
    last = re.search(r"fixes (\d+)/160, RMSE (\S+) m, CRLB (\S+) m\n$", demo.output)
    fixes, rmse, bound = map(float, last.groups())
    assert (
        fixes >= 158 and rmse == pytest.approx(bound, rel=0.25) and (tmp_path / "demo.png").exists()
    )
