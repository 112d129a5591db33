"""A floor whose lamps have the same ids, and carries that must not be taken for one."""

from dataclasses import replace

import numpy as np
import pytest
from drives import SITE, laps

from benchmarks.driven import Robot
from benchmarks.following import followed
from benchmarks.scoreboard.carries import Roamer
from vlc_localization import load_site
from vlc_localization.model.frame import Truth
from vlc_localization.model.protection import protection_levels


def with_light(records, change, start):
    """`change` maps a frame's readings to those that are read from `start` on."""
    return [
        replace(record, frame=replace(record.frame, rss=change(record.frame.rss)))
        if record.frame.stamp >= start
        else record
        for record in records
    ]


@pytest.mark.parametrize(
    "order",
    [np.random.default_rng(0).permutation(12), np.roll(range(12), 1), np.roll(range(12), -4)],
    ids=["shuffled", "shifted by a lamp", "shifted by a row"],
)
def test_the_same_ids_in_another_order_give_no_pose_and_are_named(order):
    run = followed(SITE, with_light(laps(20, seed=3, rate=5), lambda rss: rss[order], start=6))
    assert "foreign" in run.found and run.tracked.wrong <= 0.03
    assert run.tracked.between(14).fixed.mean() < 0.2


def test_it_stays_another_floor_where_the_lamps_that_do_not_fit_are_dim():
    records = with_light(laps(45, seed=1, rate=5, speed=0.4), lambda rss: np.roll(rss, -1), start=6)
    assert followed(SITE, records).tracked.between(12).wrong == 0


def test_lamps_that_were_out_before_a_carry_do_not_make_it_suspect():
    roamer = Roamer(SITE, {"rate": 5, "dead_leds": (2, 7, 9)}, np.random.default_rng(0))
    roamer.roam(8)
    x, y = roamer.place_within(2, 3)
    roamer.move_to(roamer.pose._replace(x=x, y=y), 0, carried=True)
    put_down = roamer.seconds
    roamer.roam(8)
    run = followed(SITE, roamer.records)
    after = run.tracked.between(put_down + 5)
    assert "foreign" not in run.found
    assert after.error.max() < 0.1 and np.median(after.sigma) < 0.2


def test_dim_lamps_in_the_noise_do_not_make_a_carry_to_another_room_suspect():
    places = [(6.0, 1.3), (2.7, 6.5), (8.9, 1.6), (5.4, 4.2), (2.2, 3.8), (11.5, 3.9)]
    first, *others = (Truth(x, y, 0.0, 0.0) for x, y in places)
    robot = Robot(load_site("rooms"), first, seed=10)
    robot.set_true_pose()
    robot.drive(0.2, 2)
    levels = []
    for place in others:
        robot.put_at(place)
        levels += [protection_levels(each.pose).position for each in robot.drive(0.0, 3)]
    assert np.mean(np.less(levels, 1)) > 0.95
