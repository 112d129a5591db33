import math
import time

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry as OdometryMessage
from robot import HERE, Robot, assert_valid, on_circle, place_of
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from vlc_localization import Odometry
from vlc_localization.model.odometry import composed, relative
from vlc_localization.model.rotations import rpy_from_rotation
from vlc_localization.ros.conversions import set_xyz, time_message, transform_message
from vlc_localization.ros.quaternions import quaternion
from vlc_localization.ros.topics import STATIC_TF
from vlc_localization.streams.messages import rotation_of, seconds_of

MOUNT = (0.3, 0.0, 0.1)


def send_static(ros, *links):
    message = TFMessage()
    for link in links:
        message.transforms += transform_message(time_message(0), *link).transforms
    ros.publisher(TFMessage, "/tf_static", STATIC_TF).publish(message)
    ros.settle()


def stamp_of(transforms):
    return seconds_of(transforms.transforms[0].header.stamp)


def base_by_tf(transforms, odometry):
    (link,) = transforms[-1].transforms
    assert (link.header.frame_id, link.child_frame_id) == ("map", "odom")
    shift, yaw = (
        link.transform.translation,
        rpy_from_rotation(rotation_of(link.transform.rotation))[2],
    )
    return composed(Odometry(shift.x, shift.y, yaw), odometry)


def test_a_spinning_base_stays_put_once_its_late_mount_has_come(ros):
    robot = Robot(ros, mount=MOUNT, noise=True)
    assert robot.drive([HERE])[0] > 0.15
    send_static(
        ros,
        ("base_link", "mast", (0.0, 0.0, 0.1), (0, 0, math.pi / 2)),
        ("mast", "photodiode", (0.0, -0.3, 0.0), (0, 0, 0)),
    )
    robot.drive([HERE])
    assert robot.poses[-1].pose.covariance[0] > 0.3**2 / 2
    errors = robot.drive(HERE._replace(yaw=step / 15) for step in range(10, 200))
    assert np.median(errors[100:]) < 0.08 and robot.poses[-1].pose.covariance[0] < 0.01
    assert math.dist(robot.tracked()[:3], HERE[:3]) < 0.05


def test_tilt_comes_from_an_upside_down_imu_whose_yaw_is_not_the_maps(ros):
    robot, tilt, mount = Robot(ros), (0.2, -0.15), (math.pi, 0.0, 0.5)
    send_static(ros, ("base_link", "imu_link", (0.0, 0.0, 0.0), mount))
    imu = Imu(
        orientation=quaternion(
            *(
                Rotation.from_euler("xyz", [*tilt, -2.0]) * Rotation.from_euler("xyz", mount)
            ).as_euler("xyz")
        )
    )
    imu.header.frame_id = "imu_link"
    for _ in range(2):
        message = robot.message(robot.frame(HERE, tilt))
        imu.header.stamp = message.header.stamp
        robot.imu.publish(imu)
        ros.settle()
        status, pose = robot.send(message)
    assert math.dist(place_of(pose), HERE[:3]) < 0.1 and not status.rejected_led_ids
    robot.stamp += 5
    assert robot.drive([HERE])[0] < 1e-3 and "no IMU at the RSS stamp" in robot.process.output


def test_fixes_go_on_when_odometry_comes_late_restarts_or_stops(ros):
    transforms, robot = ros.listen(TFMessage, "tf"), Robot(ros, "/tf:=tf", publish_tf=True)
    assert robot.drive(map(on_circle, range(10)), lambda _: None).max() < 2e-3
    assert not robot.track and not transforms
    assert robot.drive(map(on_circle, range(10, 80))).max() < 2e-3
    origin = robot.world.odometry(on_circle(80))
    assert (
        robot.drive(map(on_circle, range(80, 90)), lambda pose: relative(origin, pose)).max() < 2e-3
    )
    truth = on_circle(89)
    np.testing.assert_allclose(robot.tracked()[:3], truth[:3], atol=0.04)
    robot.drive([truth] * 10, lambda pose: relative(origin, pose))
    ros.settle()
    transforms.clear()

    def has_a_new_transform():
        robot.drive([truth], lambda pose: relative(origin, pose))
        return transforms

    ros.until(has_a_new_transform, "map to odom")
    base = base_by_tf(transforms, relative(origin, robot.world.odometry(truth)))
    assert (
        math.dist(base[:2], truth[:2]) < 0.04
        and abs(math.remainder(base.yaw - truth.yaw, math.tau)) < 0.05
    )
    junk = OdometryMessage()
    junk.pose.pose.position.x = math.nan
    robot.wheels.publish(junk)
    assert robot.drive(map(on_circle, range(90, 110)), lambda _: None).max() < 2e-3
    assert "no odometry at the RSS stamp" in robot.process.output
    for pose in robot.track:
        assert_valid(pose)


def test_tf_waits_for_heading_which_initialpose_gives_and_reset_takes(ros):
    transforms = ros.listen(TFMessage, "/tf")
    robot = Robot(ros, publish_tf=True, transform_tolerance=0.5)
    initial = ros.publisher(PoseWithCovarianceStamped, "initialpose")
    robot.drive([HERE] * 3)
    robot.tracked()
    ros.spin(0.2)
    assert robot.track[-1].pose.covariance[35] > 3 and not transforms
    guess = PoseWithCovarianceStamped()
    set_xyz(guess.pose.pose.position, (HERE.x + 0.2, HERE.y, 0))
    guess.pose.pose.orientation = quaternion(0, 0, HERE.yaw)
    guess.pose.covariance = np.diag([0.25, 0.25, 0, 0, 0, 0.06]).ravel()
    initial.publish(guess)
    ros.settle()
    robot.drive([HERE] * 3)
    ros.until(lambda: len(transforms) > 15, "transforms, though no more frames come")
    ros.until(lambda: stamp_of(transforms[-1]) > time.time() + 0.3, "one that is post-dated")
    np.testing.assert_allclose(
        base_by_tf(transforms, Odometry(0, 0, 0)), np.delete(HERE, 2), atol=0.02
    )
    assert np.all(np.diff([stamp_of(each) for each in transforms]) > 0)
    ros.until(lambda: "map→odom is sent" in robot.process.output, "word of it")
    assert ros.call(Trigger, "vlc/reset").success
    robot.drive([HERE] * 3)
    robot.tracked()
    assert robot.track[-1].pose.covariance[35] > 3


def test_the_track_coasts_on_odometry_while_the_receiver_is_silent(ros):
    robot = Robot(ros)
    robot.drive(map(on_circle, range(80)))
    robot.tracked()
    before = robot.track[-1].pose.covariance[[0, 7]].sum()
    for truth in map(on_circle, range(80, 110)):
        robot.send_odometry(robot.message(robot.frame()).header, robot.world.odometry(truth))
        ros.spin(0.03)
    assert robot.tracked()[:2] == pytest.approx(truth[:2], abs=0.08)
    assert robot.track[-1].pose.covariance[[0, 7]].sum() > before


def test_an_initial_pose_outlasts_the_coming_of_the_mount(ros):
    robot, transforms = Robot(ros, mount=MOUNT, publish_tf=True), ros.listen(TFMessage, "/tf")
    send_static(ros, ("base_link", "photodiode", MOUNT, (0, 0, 0)))
    start = PoseWithCovarianceStamped()
    set_xyz(start.pose.pose.position, HERE[:3])
    start.pose.pose.orientation = quaternion(0, 0, HERE.yaw)
    start.pose.covariance = 0.05 * np.eye(6).ravel()
    ros.publisher(PoseWithCovarianceStamped, "initialpose").publish(start)
    ros.settle()
    robot.drive([HERE] * 10)
    ros.until(lambda: transforms, "map to odom")
    assert robot.tracked().yaw == pytest.approx(HERE.yaw, abs=0.1)


def test_odometry_from_the_future_does_not_stop_the_tracker(ros):
    robot = Robot(ros)
    robot.drive(map(on_circle, range(10)))
    header = robot.message(robot.frame()).header
    header.stamp.sec += 3600
    robot.send_odometry(header, robot.world.odometry(on_circle(9)))
    ros.until(lambda: "stamped in the future" in robot.process.output, "the warning")
    robot.drive(map(on_circle, range(10, 20)))
    assert math.dist(robot.tracked()[:2], on_circle(19)[:2]) < 0.1
