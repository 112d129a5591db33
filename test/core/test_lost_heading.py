"""A robot that is switched on or put down in a building, and has to find its heading."""

import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from benchmarks.driven import Robot, to_walls
from vlc_localization import load_site
from vlc_localization.model.frame import Odometry, Truth
from vlc_localization.model.odometry import composed
from vlc_localization.planning.heading_search import HeadingSearch
from vlc_localization.simulation.routes import Driven

STEP = 0.1  # s


@pytest.fixture(scope="module")
def rooms():
    return load_site("rooms")


def searched(site, start, metres, obeys=True, error=(0.0, 0.0)):
    """The search, and the poses (N, 4) of a robot whose likeliest place is `error` off."""
    base, poses = Driven(site, start), [start]
    search = HeadingSearch(site, metres, Odometry(start.x, start.y, start.yaw))
    while not search.failure and len(poses) < 2000:
        x, y, _, yaw = poses[-1]
        places = [np.add([x, y], error), np.array([x, y])]
        speed, turn = search.command(places, Odometry(x, y, yaw), STEP)
        base.command(len(poses) * STEP, speed * obeys, 0.0, turn * obeys)
        poses.append(base.pose_at((len(poses) + 1) * STEP))
    return search, np.array(poses)


@pytest.mark.slow
@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(0, 13), st.floats(0, 8), st.floats(-3.2, 3.2), st.sampled_from([6.0, -6.0]))
def test_the_search_keeps_off_the_walls_and_ends_at_its_length(rooms, x, y, yaw, metres):
    assume((first := to_walls(rooms, [x, y])) > 0.4)
    search, poses = searched(rooms, Truth(x, y, 0.0, yaw), metres)
    assert "6 m" in search.failure
    assert to_walls(rooms, poses[:, :2]).min() > min(first - 0.13, 0.4)
    assert np.hypot(*np.diff(poses[:, :2], axis=0).T).sum() == pytest.approx(6.0, abs=0.05)


def test_across_the_hall_it_goes_to_both_walls_and_then_along_the_middle(rooms):
    _, poses = searched(rooms, Truth(8.0, 0.8, 0.0, -math.pi / 2), 4.5)
    across = poses[np.isclose(poses[:, 3], -math.pi / 2)]
    assert [across[:, 1].min(), across[:, 1].max()] == pytest.approx([0.45, 2.15], abs=0.05)
    assert poses[-1, 1] == pytest.approx(1.3, abs=0.1) and poses[-1, 0] > 9.3


def test_it_keeps_off_a_wall_that_only_a_less_likely_place_comes_near(rooms):
    _, poses = searched(rooms, Truth(1.04, 4.69, 0.0, 2.64), 2.0, error=(0.37, 0.0))
    assert 0.4 < poses[:, 0].min() < 0.5


def test_it_gives_up_where_there_is_no_room_to_drive(rooms):
    search, odometry = HeadingSearch(rooms, 10.0, Odometry(0, 0, 0)), Odometry(0, 0, 0)
    search.command([np.array([8.0, 1.3])], odometry, 0.0)
    for _ in range(600):
        speed, turn = search.command([np.array([8.0, 0.2])], odometry, STEP)
        odometry = composed(odometry, Odometry(speed * STEP, 0.0, turn * STEP))
        if search.failure:
            break
    assert "walls" in search.failure and speed == turn == 0


def test_wheels_that_do_not_turn_end_the_search(rooms):
    search, poses = searched(rooms, Truth(8.0, 1.3, 0.0, 0.0), 5.0, obeys=False)
    assert "odometry" in search.failure and len(poses) * STEP < 3


def test_the_way_before_a_carry_gives_no_heading_after_it(rooms):
    robot = Robot(rooms, Truth(3.0, 7.2, 0.0, 4.35))
    assert robot.drive(0.3, 13.0)[-1].is_localized
    robot.put_at(Truth(3.0, 5.4, 0.0, 2.0))
    assert not any(each.is_localized for each in robot.drive(0.0, 3.0)[2:])
    after = robot.drive(0.15, 3.0)
    assert after[-1].error < 0.2 and not any(
        x.is_localized and x.heading_error > 0.3 for x in after
    )


def test_a_carry_is_noticed_where_a_single_fix_is_too_wide_to_show_it(rooms):
    robot = Robot(rooms, Truth(8.34, 4.39, 0.0, 1.65))
    robot.set_true_pose()
    assert robot.drive(0.0, 2.0)[-1].is_localized
    robot.put_at(Truth(7.44, 5.97, 0.0, 0.0))
    after = robot.drive(0.0, 3.0)
    assert after[-1].error < 0.2 and not any(each.is_localized for each in after[2:])


def test_a_mirror_does_not_win_by_using_one_more_reading(rooms):
    robot = Robot(rooms, Truth(1.67, 3.99, 0.0, 0.64), seed=11)
    snapshots = robot.drive(0.0, 2.0) + robot.drive(0.15, 12.0)
    assert max(each.error for each in snapshots) < 0.3


@pytest.mark.parametrize(
    ("start", "end"),
    [((6.5, 0.9, 0.0, 1.3), (5.4, 0.5, 0.0, 2.9)), ((1.7, 1.2, 0.0, -2.8), (2.4, 0.6, 0.0, -0.8))],
)
def test_a_short_carry_is_not_taken_for_a_change_of_the_light(start, end):
    robot = Robot(load_site("downlights"), Truth(*start))
    robot.set_true_pose()
    assert robot.drive(0.0, 1.0)[-1].is_localized
    robot.put_at(Truth(*end))
    after = robot.drive(0.0, 3.0)[2:]
    assert max(each.error for each in after) < 0.1 and not any(each.is_localized for each in after)


def test_the_first_drive_keeps_off_a_wall_though_the_track_lags(rooms):
    robot = Robot(rooms, Truth(4.56, 0.9, 0.0, -1.57))
    robot.drive(0.0, 2.0)
    snapshots = robot.first_drive(10.0)
    assert (
        snapshots[-1].is_localized
        and to_walls(rooms, [each.truth[:2] for each in snapshots]).min() > 0.38
    )
