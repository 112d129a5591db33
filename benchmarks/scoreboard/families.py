"""The families of drives. Each draws a site, a robot, a route and a fault from a seed."""

import fcntl
import zlib
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np

from vlc_localization import Record, SimulationSettings, Site, load_site, read_log, simulate

from ..buildings.sites import CACHE, MAPPED, PLANNED, SURVEYED, TYPED, rendered, site_of
from . import carries
from .draws import drawn_ceiling, drawn_robot, drawn_room, half_surveyed, sample_site
from .named import FAULTS, named_drive
from .reported import FROM_THE_START, REPORTED, a_smudge_on_the_dome
from .scenario import Drive, Mishap, with_mishaps
from .unnamed import MISHAPS

DURATION = 40.0  # s

HELD_OUT = [*MISHAPS[2::3], a_smudge_on_the_dome]
"""Kinds of fault that the monitor is never fitted on."""

_FITTED_ON = [mishap for mishap in MISHAPS if mishap not in HELD_OUT]
_REPORTED = [mishap for mishap in REPORTED if mishap not in HELD_OUT]
_WINDOW = 250  # frames of a rendered drive

BUILDINGS = {
    "fit": (
        *("office_1", "corridor_1", "rooms_1", "corridor_2"),
        *("panels_1", "corridor_8", "rooms_2_rough"),
    ),
    "check": ("office_7", "corridor_7", "rooms_7", "corridor_6"),
}
_ALSO_TYPED = ("corridor_3", "corridor_4", "warehouse_1")  # for the fit; these need no survey
FIRST_CHECK_SEED = 100_000
"""From this seed on, drives are in other rendered buildings than the monitor was fitted in."""

Family = Callable[[int, np.random.Generator], Drive]


def sound(seed: int, random: np.random.Generator) -> Drive:
    site = sample_site("rooms") if seed % 5 == 4 else drawn_room(random)
    return Drive(site, list(simulate(site, DURATION, SimulationSettings(**drawn_robot(random)))))


def named(seed: int, random: np.random.Generator) -> Drive:
    name = list(FAULTS)[seed % len(FAULTS)]
    return named_drive(name, drawn_room(random), DURATION, drawn_robot(random))


def _struck(site: Site, mishaps: Sequence[Mishap], random: np.random.Generator) -> Drive:
    is_late = mishaps[0] not in FROM_THE_START and random.random() < 0.8
    onset = DURATION / 4 if is_late else 0.0
    settings = SimulationSettings(**drawn_robot(random), fault_time=onset)
    label = " + ".join(mishap.__name__.replace("_", " ") for mishap in mishaps)
    return Drive(site, with_mishaps(site, DURATION, settings, mishaps), label, [onset])


def _one_of(kinds: Sequence[Mishap], seed: int, random: np.random.Generator) -> Drive:
    """Successive seeds take the kinds in turn, so that a campaign meets them all."""
    return _struck(drawn_room(random), [kinds[seed % len(kinds)]], random)


def _pair_of(kinds: Sequence[Mishap], seed: int, random: np.random.Generator) -> Drive:
    first = kinds[seed % len(kinds)]
    second = random.choice([each for each in kinds if each is not first])
    return _struck(drawn_room(random), [first, second], random)


def reported(seed: int, random: np.random.Generator) -> Drive:
    site = drawn_ceiling(random, random.integers(4, 7), 3)
    return _struck(site, [_REPORTED[seed % len(_REPORTED)]], random)


def people(seed: int, random: np.random.Generator) -> Drive:
    """Six of them; and halfway, the lamps are halved."""
    site = sample_site("rooms") if seed % 2 else drawn_room(random)
    crowd = {"obstacles": 6, "dimmed_to": 0.5, "fault_time": DURATION / 2, "path": "errands"}
    settings = SimulationSettings(**drawn_robot(random) | crowd)
    return Drive(site, list(simulate(site, DURATION, settings)), onsets=[DURATION / 2])


def carried(seed: int, random: np.random.Generator) -> Drive:
    site = sample_site("rooms") if seed % 4 < 2 else drawn_room(random)
    return carries.carried(site, drawn_robot(random), random, turned=bool(seed % 2))


def carried_in_poor_light(seed: int, random: np.random.Generator) -> Drive:
    """A jump among faulty lamps looks a little like another floor, and must not be taken for it."""
    site = drawn_room(random)
    dead = tuple(random.choice(site.leds.ids, 2, replace=False).tolist())
    faults = [{"obstacles": 6}, {"dead_leds": dead}, {"dimmed_to": 0.5, "dimming": "half"}]
    robot = drawn_robot(random) | faults[seed % len(faults)]
    return carries.carried(site, robot, random, turned=bool(seed % 2))


def missed_turns(seed: int, random: np.random.Generator) -> Drive:
    site = sample_site("rooms") if seed % 4 == 3 else drawn_room(random)
    return carries.turned_unseen(site, drawn_robot(random), random)


def corridors(seed: int, random: np.random.Generator) -> Drive:
    """Up and down under one row of lamps that are not quite as stated, at shallow angles to it."""
    site = drawn_ceiling(random, 7, 1)
    (length, width), z = site.bounds[1, :2], 0.0
    offsets = random.uniform(0.15, width / 2 - 0.3, 4) * [1, -1, 1, -1] * random.choice([-1, 1])
    along = np.array([0.05, 0.05, 0.5, 0.95]) * length + [2.0, 0, random.uniform(-2, 2), 0]
    corners = [(x, width / 2 + y, z) for x, y in zip(along, offsets, strict=True)]
    errors = {"power_error": random.uniform(0, 0.04), "aim_error_deg": random.uniform(0, 2)}
    route = {"waypoints": tuple(np.ravel(corners)), "speed": random.uniform(0.5, 0.9)}
    settings = SimulationSettings(**drawn_robot(random) | errors | route)
    return Drive(site, list(simulate(site, 1.25 * DURATION, settings)))


def half_surveyed_rows(seed: int, random: np.random.Generator) -> Drive:
    """Along one row of lamps, whose site knows the light well on only one side of it."""
    real = drawn_ceiling(random, 7, 1)
    length, width = real.bounds[1, :2]
    offsets = random.uniform(-1, 1, 3) * (width / 2 - 0.3)
    along = np.array([0.05, random.uniform(0.2, 0.8), 0.95]) * length
    corners = np.c_[along, width / 2 + offsets, np.zeros(3)]
    route = {"waypoints": tuple(corners.ravel()), "speed": random.uniform(0.5, 0.9)}
    records = simulate(real, DURATION / 2, SimulationSettings(**drawn_robot(random) | route))
    return Drive(half_surveyed(real, random), list(records))


def unlit_floor(seed: int, random: np.random.Generator) -> Drive:
    """Out into the dark and back, on wheels that may have a fault."""
    site = drawn_ceiling(random, 3, 3, unlit=12.0)
    (length, width), robot = site.bounds[1, :2], drawn_robot(random)
    ys = random.uniform(0.2, 0.8, 4) * width
    along = [1.0, 3.0, length - random.uniform(0.5, 5), length - 6]
    route = {"waypoints": tuple(np.c_[along, ys, np.zeros(4)].ravel()), "speed": 0.9, "rate": 5}
    wheels = {"odometry_noise": random.choice([0.005, 0.02, 0.05])}
    settings = SimulationSettings(**robot | route | wheels)
    return Drive(site, list(simulate(site, DURATION, settings)))


@cache
def _building(name: str, case: str) -> tuple[Site, list[Record]] | None:
    CACHE.mkdir(parents=True, exist_ok=True)
    with (CACHE / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # else one worker may read what another has half written
        folder = rendered(name)
        path: Path | None = site_of(folder, case, stale=True)
    return path and (load_site(path), list(read_log(folder / "check.csv", map_yaw=False)))


def _in_a_building(cases: Sequence[str], seed: int, random: np.random.Generator) -> Drive:
    """A stretch of a rendered drive. Buildings that `map` refuses are passed over."""
    names = BUILDINGS["fit"] + _ALSO_TYPED * (TYPED in cases)
    names = BUILDINGS["check"] if seed >= FIRST_CHECK_SEED else names
    case = cases[seed // len(names) % len(cases)]
    names = [name for name in names if _building(name, case)]
    site, records = _building(name := names[seed % len(names)], case)
    first = random.integers(len(records) - _WINDOW)
    stretch = records[first : first + _WINDOW]
    return Drive(site, stretch, f"{name}, {case}", own_frame=case == MAPPED)


FAMILIES: dict[str, Family] = {
    "sound": sound,
    "named": named,
    "unnamed": partial(_one_of, _FITTED_ON),
    "pairs_fitted": partial(_pair_of, _FITTED_ON),
    "reported": reported,
    "people": people,
    "carries": carried,
    "carries_in_poor_light": carried_in_poor_light,
    "missed_turns": missed_turns,
    "corridors": corridors,
    "half_surveyed_rows": half_surveyed_rows,
    "unlit_floor": unlit_floor,
    "typed": partial(_in_a_building, [TYPED]),
    "surveyed": partial(_in_a_building, [SURVEYED, PLANNED]),
    "mapped": partial(_in_a_building, [MAPPED]),
    "held_out": partial(_one_of, HELD_OUT),
    "pairs": partial(_pair_of, MISHAPS),
}
SHARES = {
    "sound": 0.05,
    "named": 0.12,
    "unnamed": 0.13,
    "pairs_fitted": 0.17,
    "reported": 0.1,
    "people": 0.03,
    "carries": 0.04,
    "carries_in_poor_light": 0.03,
    "missed_turns": 0.02,
    "corridors": 0.09,
    "half_surveyed_rows": 0.06,
    "unlit_floor": 0.03,
    "typed": 0.07,
    "surveyed": 0.08,
    "mapped": 0.04,
}
"""Relative numbers of drives to fit the monitor on. The others have kinds that it never sees."""


def drawn(family: str, seed: int) -> Drive:
    return FAMILIES[family](seed, np.random.default_rng([zlib.crc32(family.encode()), seed]))
