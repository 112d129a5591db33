"""What Nav2 relies on, over many drives without it: starts, carries, and walking people.

Usage: python -m benchmarks.errands [SEED] [PART...]
"""

import copy
import math
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import groupby
from typing import Any

import numpy as np

from vlc_localization import Site, load_site
from vlc_localization.model.frame import Truth
from vlc_localization.model.types import Array

from .driven import SLIPPING, STEP, Robot, Said, to_walls
from .judging import Errors
from .report import Report, seed_and_parts

SEED, _PARTS = seed_and_parts()
_CLEARANCE = 0.5  # m from a wall
_SPEED, _TURN_RATE = 0.4, 1.0
_FIRST_DRIVE, _AT_REST = 10.0, 2.0  # m and s
_TOLERANCE = 1.0  # s without map→odom that end a goal
_SHORT_CARRIES, _SHORTEST, _LONGEST = 6, 0.4, 2.0  # in each drive; m
_CARRYING_SPEED = 1.0  # m/s

_site = cache(load_site)


def _pose_in(site: Site, random: np.random.Generator, near: Truth | None = None) -> Truth:
    """If it is `near` another pose, no wall is between them."""
    while True:
        place = start = random.uniform(*site.bounds[:, :2])
        if near:
            bearing, start = random.uniform(0, math.tau), np.array(near[:2])
            metres = random.uniform(_SHORTEST, _LONGEST)
            place = start + metres * np.array([math.cos(bearing), math.sin(bearing)])
        room = to_walls(site, np.linspace(start, place, 40))
        if room.min() > 0.1 and room[-1] > _CLEARANCE:
            return Truth(*place.tolist(), 0.0, random.uniform(-math.pi, math.pi))


def _robot(site: str, run: int, **faults: Any) -> tuple[Robot, np.random.Generator]:
    random = np.random.default_rng([SEED, run])
    faults = SLIPPING | faults | {"seed": int(random.integers(2**31))}
    return Robot(_site(site), _pose_in(_site(site), random), **faults), random


def _roamed(robot: Robot, random: np.random.Generator, seconds: float) -> list[Said]:
    """Straight lines, with turns on the spot between them."""
    said: list[Said] = []
    while len(said) * STEP < seconds:
        (x, y, _, yaw), goal = robot.truth, _pose_in(robot.site, random, robot.truth)
        turn = math.remainder(math.atan2(goal.y - y, goal.x - x) - yaw, math.tau)
        steps = math.ceil(abs(turn) / _TURN_RATE / STEP)
        said += [robot.step(0.0, turn / steps / STEP) for _ in range(steps)]
        said += robot.drive(_SPEED, math.dist(goal[:2], (x, y)) / _SPEED)
    return said


def _searched(robot: Robot) -> tuple[float, float, float]:
    """The metres that `first_drive` takes, its least distance to a wall, and the yaw's error."""
    said = robot.drive(0.0, _AT_REST) + robot.first_drive(_FIRST_DRIVE)
    way = np.array([each.truth[:2] for each in said])
    metres = np.hypot(*np.diff(way, axis=0).T).sum() if said[-1].is_sure else math.inf
    return metres, to_walls(robot.site, way).min(), math.degrees(said[-1].turn)


def _start_and_carry(run: int) -> list[tuple[float, float, float]]:
    robot, random = _robot("rooms", run)
    first = _searched(robot)
    _roamed(robot, random, 10.0)
    while math.dist((far := _pose_in(robot.site, random))[:2], robot.truth[:2]) < _LONGEST:
        pass
    robot.put_at(far)
    return [first, _searched(robot)]


def _longest(flags: Iterator[bool]) -> float:
    """Seconds for which something held without a break."""
    return STEP * max((len(list(run)) for flag, run in groupby(flags) if flag), default=0)


def _misled(said: list[Said]) -> float:
    """The longest time for which Nav2 got a pose that was confidently wrong."""
    errors = Errors.of([each.pose for each in said], [each.truth for each in said])
    wrong = errors.is_wrong | errors.is_askew
    return _longest(each.is_sure and bad for each, bad in zip(said, wrong, strict=True))


def _carried_to(robot: Robot, goal: Truth, at_once: bool) -> None:
    steps = 1 if at_once else round(math.dist(robot.truth[:2], goal[:2]) / _CARRYING_SPEED / STEP)
    for pose in np.linspace(robot.truth, goal, steps + 1)[1:].tolist():
        robot.put_at(Truth(*pose))
        robot.step()


def _short_carries(job: tuple[str, int]) -> list[float]:
    """Every other one is at once."""
    robot, random = _robot(*job)
    robot.tell_pose()
    seconds = []
    for carry in range(_SHORT_CARRIES):
        _roamed(robot, random, 4.0)
        twin = copy.deepcopy(robot, {id(robot.site): robot.site})
        twin.drive(0.0, 0.5)
        _carried_to(twin, _pose_in(twin.site, random, twin.truth), carry % 2 == 0)
        seconds.append(_misled(twin.drive(0.0, _AT_REST) + _roamed(twin, random, 4.0)))
    return seconds


def _among_people(run: int) -> tuple[float, float, float]:
    robot, random = _robot("rooms", run, obstacles=6, dimmed_to=0.5, fault_time=50.0)
    robot.tell_pose()
    said = _roamed(robot, random, 100.0)
    worst = max(each.error for each in said if each.is_sure)
    return _longest(not each.is_sure for each in said), _misled(said), worst


def _each(function: Callable[[Any], Any], jobs: Any) -> Array:
    with ProcessPoolExecutor(2) as pool:
        return np.array(list(pool.map(function, jobs)))


def searches(report: Report) -> None:
    runs = _each(_start_and_carry, range(30)).transpose(1, 2, 0)
    for what, (metres, room, turn) in zip(("a start", "a far carry"), runs, strict=True):
        found = np.isfinite(metres)
        result = (
            f"{found.sum()} of {len(found)} found, after a median of {np.median(metres):.1f} m and "
            f"{metres[found].max():.1f} m at most, up to {turn[found].max():.0f}° off; "
            f"{room.min():.2f} m from a wall"
        )
        report.row(f"the heading after {what}", result, "all", found.all())


def short_carries(report: Report) -> None:
    for site in "rooms", "downlights":
        seconds = _each(_short_carries, [(site, run) for run in range(20)])
        for how, some in ("at once", seconds[:, ::2]), ("at walking pace", seconds[:, 1::2]):
            count = np.count_nonzero(some > _TOLERANCE)
            result = f"{count} of {some.size} wrong for over a second, {some.max():.1f} s at most"
            report.row(f"carried within a room of {site}, {how}", result, "none", not count)


def people(report: Report) -> None:
    unsure, misled, error = _each(_among_people, range(16)).T
    gaps, wrong = (np.count_nonzero(each > _TOLERANCE) for each in (unsure, misled))
    result = (
        f"of {len(error)} drives, {gaps} unsure and {wrong} wrong for over a second; "
        f"{100 * error.max():.0f} cm off at worst"
    )
    report.row("among six people, with the lamps halved", result, "none", not gaps + wrong)


if __name__ == "__main__":
    with Report() as table:
        table.run((searches, short_carries, people), _PARTS)
