"""The lidar that the benchmarks give AMCL, and how they score a pose."""

import math

import numpy as np
import pytest

from benchmarks.lidar import BEARINGS, MAX_RANGE, Lidar
from benchmarks.nav2.errors import PoseErrors
from vlc_localization import Odometry
from vlc_localization.model.building.floor_plan import FREE, OCCUPIED, FloorPlan

POSE = Odometry(3.0, 1.0, 0.4)


@pytest.fixture(scope="module")
def lidar():
    """In a room from the origin to 20 × 4 m, whose walls are one cell thick."""
    cells = np.pad(np.full((80, 400), FREE, np.int8), 1, constant_values=OCCUPIED)
    return Lidar(FloorPlan(cells, 0.05, (-0.05, -0.05, 0.0)), seed=0)


def test_the_ranges_are_those_of_a_rectangle(lidar):
    rays = np.array([np.cos(POSE.yaw + BEARINGS), np.sin(POSE.yaw + BEARINGS)]).T
    exact = ((np.where(rays > 0, [20, 4], 0) - POSE[:2]) / rays).min(axis=1)
    ranges = lidar.ranges(POSE, np.zeros((0, 3)))
    is_near, is_far = exact < MAX_RANGE - 0.1, exact > MAX_RANGE + 0.1
    assert ranges[is_near] == pytest.approx(exact[is_near], abs=0.05)
    assert is_far.any() and np.isinf(ranges[is_far]).all()


def test_a_cylinder_hides_the_wall_behind_it(lidar):
    ranges = lidar.ranges(POSE._replace(yaw=0.0), np.array([[5.0, 1.0, 0.5]]))
    assert ranges[[0, 180]] == pytest.approx([3.0, 1.5], abs=0.05)


def test_a_pose_has_recovered_once_it_stays_right():
    stamps = np.arange(0.0, 20.0, 0.1)
    truths = np.column_stack([stamps, stamps, 0 * stamps, 0 * stamps + 3.1])
    poses = np.add(truths, [0, 0, 0.1, 0.1 - math.tau])
    poses[[*range(20), *range(30, 50)], 2] = 2.0
    errors = PoseErrors.of(np.delete(poses, range(150, 180), axis=0), truths)
    assert errors.recovered_at() == pytest.approx(5.0)
    assert errors.seconds(errors.is_hazardous) == pytest.approx(4.0)
    assert errors.seconds(errors.is_missing) == pytest.approx(2.75, abs=0.1)
    assert errors.between(14.0).recovered_at() == math.inf
