"""Buildings drawn at random: boxes, and lamps that shine straight down."""

from dataclasses import dataclass, field
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from vlc_localization.model.types import Array

GLASS = -1.0
PATCH = 0.25  # m. Thin walls stand on its multiples, so that no rendered patch spans two rooms
_SHELL = 0.2  # m: the thickness of the outer walls


class Box(NamedTuple):
    low: tuple[float, float, float]
    high: tuple[float, float, float]
    reflectance: float | None  # GLASS, or None for a footprint that only the map has
    mapped: bool = True


@dataclass
class Building:
    """The floor is from the origin to `size`, whose z is the ceiling's."""

    size: tuple[float, float, float]
    boxes: list[Box] = field(default_factory=list)
    lamps: Array = field(default_factory=lambda: np.zeros((0, 3)))
    lamp_size: tuple[float, float] = (0.1, 0.1)
    order: float = 1.0
    power: float = 5.0
    speed: float = 0.45  # m/s
    lane_spacing: float = 1.7  # m between a survey's lanes, each way
    lane_margin: float = 0.6  # m from them to a wall
    patch: float = PATCH

    def add(self, x, y, z, reflectance, mapped=True) -> None:
        """A box over three ranges."""
        self.boxes.append(Box(*zip(x, y, z, strict=True), reflectance, mapped))

    def is_empty(self, x, y, margin: float) -> bool:
        """Whether no furniture or inner wall is near a rectangle."""
        return not any(
            box.low[0] - margin < x[1]
            and x[0] < box.high[0] + margin
            and box.low[1] - margin < y[1]
            and y[0] < box.high[1] + margin
            for box in self.boxes[6:]
        )


def shell(size, floor: float, ceiling: float, walls) -> Building:
    """An empty room of six boxes, with these reflectances."""
    building = Building(tuple(size))
    whole = [(-_SHELL, each + _SHELL) for each in size]
    sides = product(range(3), (False, True))
    for (axis, far), reflectance in zip(sides, [*walls, floor, ceiling], strict=True):
        ranges = whole.copy()
        ranges[axis] = (size[axis], size[axis] + _SHELL) if far else (-_SHELL, 0.0)
        building.add(*ranges, reflectance, mapped=axis < 2)
    return building


def office(random: np.random.Generator) -> Building:
    building = _painted(random, random.uniform(8, 12), random.uniform(6, 9))
    building.lamps = _grid(building, (0, 0), building.size[:2], random.uniform(2.2, 2.8))
    _furnish(building, random, random.integers(4, 7))
    return building


def panels(random: np.random.Generator) -> Building:
    building = office(random)
    building.lamp_size = [(0.6, 0.6), (0.6, 0.6), (1.2, 0.3)][random.integers(3)]
    building.order = round(random.uniform(1, 1.4), 1)
    return building


def corridor(random: np.random.Generator) -> Building:
    """An L or a U, with one row of lamps."""
    width, (x, y) = _on_patches(random.uniform(1.7, 2.6)), _on_patches(random.uniform(8, 15, 2))
    building, both = _painted(random, x, y), random.random() < 0.3
    top = building.size[2]
    building.add((both * width, x - width), (width, y), (0, top), random.uniform(0.5, 0.8))
    half, spacing = width / 2, random.uniform(1.8, 2.4)
    corners = np.array([(half, y - half), (half, half), (x - half, half), (x - half, y - half)])
    corners = corners[0 if both else 1 :]
    rows = [
        np.linspace(start, end, round(np.linalg.norm(end - start) / spacing), endpoint=False)
        for start, end in pairwise(corners)
    ]
    places = np.vstack([*rows, corners[-1]])
    building.lamps = np.column_stack([places, np.full(len(places), top - 0.01)])
    for at in random.uniform(width, x - width - 0.9, 3):  # shut doors, darker than the wall
        building.add((at, at + 0.9), (0, 0.01), (0, 2.05), random.uniform(0.15, 0.4), False)
    building.lane_spacing, building.lane_margin = (width - 1.1) / 2.5, 0.5
    return building


def rooms(random: np.random.Generator) -> Building:
    """One large room and two or three small ones, with doors, lintels and a wall of glass."""
    count = random.integers(2, 4)
    x, y = random.uniform(9, 12), count * random.uniform(3.2, 4.2)
    building, split = _painted(random, x, y), _on_patches(x * random.uniform(0.4, 0.55))
    edges = [0, *_on_patches(y * (np.arange(1, count) + random.uniform(-0.1, 0.1)) / count), y]
    glazed, spacing = random.integers(count), random.uniform(2.0, 2.5)
    lamps = [_grid(building, (split, 0), (x, y), spacing + 0.3)]
    for number, (near, far) in enumerate(pairwise(edges)):
        _partition(building, random, 0, split, (near, far), number == glazed, door=True)
        if number:
            _partition(building, random, 1, near, (0, split), False, random.random() < 0.6)
        lamps.append(_grid(building, (0, near), (split, far), spacing))
    building.lamps = np.vstack(lamps)
    _furnish(building, random, random.integers(0, 3))
    return building


def warehouse(random: np.random.Generator) -> Building:
    """Aisles along x between loaded racks, with a row of linear high bays over each."""
    aisles, aisle, depth = random.integers(3, 5), random.uniform(2.5, 3.2), random.uniform(1, 1.3)
    x, y, top = random.uniform(17, 24), aisles * (aisle + depth) + depth, random.uniform(6, 8)
    finishes = random.uniform(0.25, 0.4), random.uniform(0.5, 0.7), random.uniform(0.45, 0.65, 4)
    building, ends = shell((x, y, top), *finishes), random.uniform(2.8, 3.8)
    hung, count = top - random.uniform(0.6, 1.1), round(x / random.uniform(3.6, 4.6))
    height = hung - random.uniform(0.5, 1.5)
    for near in np.arange(aisles + 1) * (aisle + depth):
        _rack(building, random, (ends, x - ends), (near, near + depth), height)
    rows = depth + aisle / 2 + np.arange(aisles) * (aisle + depth)
    building.lamps = np.array(
        [((n + 0.5) * x / count, row, hung) for row in rows for n in range(count)]
    )
    building.lamp_size, building.order = (1.2, 0.15), round(random.uniform(1.2, 3), 1)
    building.power, building.speed, building.patch = round(0.8 * hung**2), 0.85, 2 * PATCH
    building.lane_spacing = 1.15
    return building


KINDS = {each.__name__: each for each in (office, panels, corridor, rooms, warehouse)}


def drawn(kind: str, seed: int) -> Building:
    building = KINDS[kind](np.random.default_rng([seed, list(KINDS).index(kind)]))
    building.lamps = building.lamps.round(2)
    return building


def _on_patches(length):
    return np.round(length / PATCH) * PATCH


def _painted(random: np.random.Generator, x: float, y: float) -> Building:
    walls = random.uniform(0.6, 0.8) + random.uniform(-0.05, 0.05, 4)
    if random.random() < 0.4:
        walls[random.integers(4)] = random.uniform(0.1, 0.35)  # windows, or a dark colour
    size = x, y, round(random.uniform(2.5, 3.2), 2)
    building = shell(size, random.uniform(0.2, 0.45), random.uniform(0.75, 0.85), walls)
    building.order, building.power = (
        round(random.uniform(1, 2.5), 1),
        round(random.uniform(4, 7), 1),
    )
    return building


def _grid(building: Building, low, high, spacing: float) -> Array:
    counts = np.maximum(np.round(np.subtract(high, low) / spacing), 1).astype(int)
    shares = (np.indices(counts[::-1]).reshape(2, -1).T[:, ::-1] + 0.5) / counts
    places = low + shares * np.subtract(high, low)
    return np.column_stack([places, np.full(len(places), building.size[2] - 0.01)])


def _furnish(building: Building, random: np.random.Generator, count: int) -> None:
    """Cupboards, tables, screens and pillars, where they leave a way round."""
    room, placed = np.array(building.size[:2]), 0
    for _ in range(50 * count):
        what = random.choice(["cupboard", "table", "screen", "pillar"], p=[0.45, 0.3, 0.15, 0.1])
        long, short, top = {
            "cupboard": (random.uniform(1, 2.2), 0.5, random.uniform(0.9, 2.1)),
            "table": (random.uniform(1.4, 2.2), random.uniform(0.8, 1.5), 0.74),
            "screen": (random.uniform(1, 1.8), 0.45, random.uniform(1.1, 1.7)),
            "pillar": (0.4, 0.4, building.size[2]),
        }[what]
        thin = random.integers(2)
        size = np.roll([short, long], thin)
        low = random.uniform(1.3, room - size - 1.3)
        if what == "cupboard":
            low[thin] = random.integers(2) * (room - size)[thin]
        x, y = zip(low, low + size, strict=True)
        lamps = np.abs(building.lamps[:, :2] - low - size / 2).max(axis=1)
        if not building.is_empty(x, y, 1.3) or (what == "pillar" and lamps.min() < 0.9):
            continue
        finish = random.uniform(0.2, 0.65)
        building.add(x, y, (top - 0.04 if what == "table" else 0, top), finish)
        for a, b in product(x, y) if what == "table" else ():
            building.add((a - 0.02, a + 0.02), (b - 0.02, b + 0.02), (0, top), finish, False)
        if (placed := placed + 1) == count:
            return


def _partition(building: Building, random, axis: int, at, span, glazed: bool, door: bool) -> None:
    """A wall across `axis`. The map has its glass, and not its lintel."""
    top, half, paint = building.size[2], random.uniform(0.04, 0.08), random.uniform(0.5, 0.8)

    def add(along, z, reflectance, mapped=True):
        ranges = (at - half, at + half), along
        building.add(*ranges[:: -1 if axis else 1], z, reflectance, mapped)

    pieces = [span]
    if door:
        width = random.uniform(1.0, 1.3)
        jamb = random.uniform(span[0] + 0.4, span[1] - 0.4 - width)
        pieces = [(span[0], jamb), (jamb + width, span[1])]
        add((jamb, jamb + width), (2.05, top), paint, mapped=False)
    for piece in pieces:
        add(piece, (0, top), GLASS if glazed else paint)


def _rack(building: Building, random: np.random.Generator, x, y, height: float) -> None:
    building.add(x, y, (0, height), None)
    posts = np.linspace(*x, round((x[1] - x[0]) / 1.4) + 1)
    levels, fill = np.linspace(0, height, round(height / 1.5) + 1), random.uniform(0.65, 0.95)
    for post, side in product(posts[::2], (y[0], y[1] - 0.08)):
        building.add((post - 0.04, post + 0.04), (side, side + 0.08), (0, height), 0.2, False)
    for low, high in pairwise(levels):
        if low:
            building.add(x, y, (low - 0.08, low), 0.3, False)
        for left, right in pairwise(posts):
            if random.random() < fill:
                z = low, low + (high - low) * random.uniform(0.6, 0.9)
                within = (left + 0.1, right - 0.1), (y[0] + 0.05, y[1] - 0.05)
                building.add(*within, z, random.uniform(0.35, 0.65), False)
