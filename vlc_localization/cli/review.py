"""What happened on a drive, from its replay alone: the material of `locate --report`."""

import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..model.frame import LATEST_READING, Fix, Reason, Status, Truth
from ..model.health import Health, listed
from ..model.protection import AlertGate
from ..model.types import Array
from ..pipeline import Pipeline

CELL = 0.5  # m; the light is judged in squares of this side
OUTCOMES = [(status, reason) for status in Status for reason in Reason]

_REVIEW_PERIOD = 1.0  # s
_MISFITS = (Reason.INCONSISTENT, Reason.POOR_FIT)
_NO_LED = -1  # stands for a frame that fits badly, with no LED rejected
# A person's shadow passes. What is built stays, and shades a lamp over a stretch of the way.
_MISFIT_SHARE = 0.75
_MIN_FRAMES = 3
_MIN_CELLS = 4
# The bag's pose has diverged once it is this far beyond the replay's protection levels.
_DIVERGENCE = 0.3  # m
_DIVERGENCE_OF_HEADING = math.radians(5)
_SHORTEST_DIVERGENCE = 1.0  # s

_Square = tuple[int, int]


class Timeline(NamedTuple):
    """Arrays with a value for each frame, or NaN where it has none.

    `used_x` and `used_y` are the pose by the bag's map→odom, which is `gap` and `turn` from ours.
    """

    seconds: Array
    stamp: Array
    x: Array
    y: Array
    level: Array
    heading_level: Array
    is_localized: Array
    outcome: Array  # an index of OUTCOMES
    used_x: Array
    used_y: Array
    gap: Array
    turn: Array


class Event(NamedTuple):
    """Something that held from one frame to another, both counted from 0."""

    first: int
    last: int
    kind: str
    text: str


class _Rejections(NamedTuple):
    """In how many frames an LED was rejected in one square, and the first and last of those."""

    frames: int
    first: int
    last: int


class Mismatch(NamedTuple):
    """Adjoining squares in which the light is not the site's: their middles (N, 2), and LEDs."""

    middles: Array
    rejected: list[set[int]]
    first: int
    last: int

    @property
    def led_ids(self) -> list[int]:
        return sorted(set().union(*self.rejected))


class Review:
    """Watches a pipeline, frame by frame."""

    def __init__(self, pipeline: Pipeline, health: Health, gate: AlertGate) -> None:
        self._pipeline = pipeline
        self._health = health
        self.gate = gate
        self._values, self._frames = array("d"), 0
        self._seconds = 0.0
        self._newest = math.nan  # stamp
        self._reviewed_seconds = 0.0
        self._reviewed_frames = 0
        self._causes: list[Event] = []
        self._open: dict[str, Event] = {}
        self._visits: Counter[_Square] = Counter()
        self._rejections: dict[int, dict[_Square, _Rejections]] = defaultdict(dict)

    def add(self, fix: Fix, pose: Fix, used: Truth | None) -> None:
        """A frame's own fix, the tracked pose after it, and the pose that the robot used."""
        self._advance(fix.stamp)
        is_localized = self.gate.update(pose)
        x, y = (math.nan, math.nan) if pose.position is None else pose.position[:2].tolist()
        used = used or Truth(math.nan, math.nan, math.nan, math.nan)
        turn = math.nan if pose.yaw is None else abs(math.remainder(used.yaw - pose.yaw, math.tau))
        self._values.extend((self._seconds, fix.stamp, x, y, *self.gate.levels, is_localized))
        self._values.append(OUTCOMES.index((pose.status, pose.reason)))
        self._values.extend((used.x, used.y, math.hypot(used.x - x, used.y - y), turn))
        if self.gate.levels.position <= self.gate.limits.position:
            self._count_rejections((math.floor(x / CELL), math.floor(y / CELL)), fix, pose)
        self._frames += 1
        if self._seconds - self._reviewed_seconds >= _REVIEW_PERIOD:
            self._note_causes()

    @property
    def timeline(self) -> Timeline:
        return Timeline(*np.reshape(self._values, (-1, len(Timeline._fields))).T)

    def causes(self) -> list[Event]:
        """The findings and complaints of the health record, each for as long as it held."""
        if self._frames > self._reviewed_frames:
            self._note_causes()
        return sorted([*self._causes, *self._open.values()])

    def outages(self) -> list[Event]:
        """When the pose was past the alert limits, so that the node would send no map→odom."""
        text = "the pose is past the alert limits, so map→odom would be withheld"
        spans = spans_of(self.timeline.is_localized == 0)
        return [Event(first, last, "not localized", text) for first, last in spans]

    def divergences(self) -> list[Event]:
        """When the robot's own pose lay beyond the bounds of a replay that was localized."""
        timeline, events = self.timeline, []
        is_off = timeline.gap > timeline.level + _DIVERGENCE
        is_turned = timeline.turn > timeline.heading_level + _DIVERGENCE_OF_HEADING
        for first, last in spans_of((is_off | is_turned) & (timeline.is_localized == 1)):
            if timeline.seconds[last] - timeline.seconds[first] >= _SHORTEST_DIVERGENCE:
                metres = timeline.gap[first : last + 1].max()
                radians = timeline.turn[first : last + 1].max()
                off = f"{metres:.2f} m and {math.degrees(radians):.0f}°"
                text = f"the bag's map→odom diverges from the replay, by up to {off}"
                events.append(Event(first, last, "tf mismatch", text))
        return events

    def mismatches(self) -> list[Mismatch]:
        """Where some LED was rejected nearly always, and in several squares that adjoin."""
        rejected: dict[_Square, dict[int, _Rejections]] = defaultdict(dict)
        for led_id, tallies in self._rejections.items():
            lasting = [
                cell
                for cell, (count, _, _) in tallies.items()
                if count >= max(_MIN_FRAMES, _MISFIT_SHARE * self._visits[cell])
            ]
            for patch in _patches(lasting):
                if len(patch) < _MIN_CELLS:
                    continue
                for cell in patch:
                    rejected[cell][led_id] = tallies[cell]
        found = []
        for patch in _patches(list(rejected)):
            led_ids = [rejected[cell].keys() - {_NO_LED} for cell in patch]
            _, first, last = np.transpose([x for cell in patch for x in rejected[cell].values()])
            found.append(Mismatch(CELL * (np.array(patch) + 0.5), led_ids, first.min(), last.max()))
        return found

    def changes(self) -> list[Event]:
        """The mismatches in words, from the first frame that showed each to the last."""
        changes = []
        for each in self.mismatches():
            x, y = each.middles.mean(axis=0)
            size = len(each.middles) * CELL**2
            light = f"the light of LED {listed(each.led_ids)}" if each.led_ids else "the light"
            text = (
                f"{light} does not match the site over {size:g} m² round ({x:.1f}, {y:.1f}). If "
                "something was built or moved there, calibrate again"
            )
            changes.append(Event(each.first, each.last, "light mismatch", text))
        return changes

    def events(self) -> list[Event]:
        """All of them, in the order of their starts."""
        return sorted([*self.outages(), *self.causes(), *self.divergences(), *self.changes()])

    def _advance(self, stamp: float) -> None:
        """Time runs on through a frame that is late, and through a clock that starts again."""
        if stamp > self._newest:
            self._seconds += stamp - self._newest
        if not 0 <= self._newest - stamp <= LATEST_READING:
            self._newest = stamp

    def _count_rejections(self, cell: _Square, fix: Fix, pose: Fix) -> None:
        self._visits[cell] += 1
        rejected = {*fix.rejected_ids, *pose.rejected_ids}
        for led_id in rejected | ({_NO_LED} if fix.reason in _MISFITS else set()):
            count, first, _ = self._rejections[led_id].get(cell, (0, self._frames, 0))
            self._rejections[led_id][cell] = _Rejections(count + 1, first, self._frames)

    def _note_causes(self) -> None:
        self._pipeline.review()
        texts = self._health.take_complaints() | {x.kind: x.text for x in self._health.present()}
        for kind in self._open.keys() - texts.keys():
            self._causes.append(self._open.pop(kind))
        for kind, text in texts.items():
            first = self._open[kind].first if kind in self._open else self._reviewed_frames
            self._open[kind] = Event(first, self._frames - 1, kind, text)
        self._reviewed_seconds = self._seconds
        self._reviewed_frames = self._frames


def spans_of(holds: Array) -> list[tuple[int, int]]:
    """The first and last index of each run of true values."""
    edges = np.flatnonzero(np.diff(holds, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True))


def _patches(cells: list[_Square]) -> Iterator[list[_Square]]:
    """The groups of squares that touch, if only at a corner."""
    from scipy.sparse import coo_matrix  # slow to load, and `locate` seldom needs these
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import cKDTree

    if not cells:
        return
    pairs = cKDTree(cells).query_pairs(1.5, output_type="ndarray")
    touching = coo_matrix((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(cells), len(cells)))
    count, labels = connected_components(touching, directed=False)
    for label in range(count):
        yield [cells[index] for index in np.flatnonzero(labels == label)]
