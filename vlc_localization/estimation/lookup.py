"""Seeds from a table of √RSS over the region: the best cell of each of the best blocks."""

from typing import NamedTuple

import numpy as np

from ..model.channel import Light
from ..model.rotations import perpendiculars
from ..model.types import Array
from .problem import GAIN_RANGE, Problem
from .region import halton, is_small, search_box

_BLOCKS = 64
_KEPT_CELLS = {2: 12, 3: 32}  # in a block, by the number of axes
_FRESH_CELLS = {2: 6, 3: 20}  # a table that serves one frame is coarser
_STRONG_SIGMAS = 50.0
_GROUP = 64  # frames that are looked up together
_SAME_NORMAL = 0.05  # rad


class Seeds(NamedTuple):
    """Starts for the solver: each one's row of the problem, state, and trusted LEDs."""

    row: Array
    state: Array
    good: Array


def joined(parts: list[Seeds]) -> Seeds:
    return Seeds(*(np.concatenate(column) for column in zip(*parts, strict=True)))


class Table(NamedTuple):
    """√RSS (L, C) at C cells (C, 3), which are in `blocks` compact runs of one length."""

    cells: Array
    root: Array
    blocks: int


def _build_table(problem: Problem, box: Array, normal: Array, per_block: int, dark: Array) -> Table:
    size, axes = box[1] - box[0], problem.site.axes
    span = np.maximum(size[:axes], size.max() / 16 + 1e-9)
    counts = np.ones(3, int)
    counts[:axes] = np.maximum(1, np.round(span * (_BLOCKS / span.prod()) ** (1 / axes)))
    corners = np.indices(tuple(counts)).reshape(3, -1).T
    cells = (box[0] + (corners[:, None] + halton(per_block)) * (size / counts)).reshape(-1, 3)
    return _table_at(problem, cells, normal, dark, len(corners))


def _contour_table(problem: Problem, row: int, dark: Array) -> Table:
    """Cells where one of the two strongest LEDs gives just what was read of it.

    Near a lamp the RSS changes too fast for any even table.
    """
    single, receiver = problem.rows(np.array([row])), problem.site.receiver
    strongest = np.argsort(-single.level()[0])[:2]
    leds = problem.leds.take(strongest[:, None, None])
    across, around = (np.indices((24, 12)).reshape(2, -1) + halton(288)[:, :2].T) / [[24], [12]]
    # Out to where the beam has a thousandth of its peak.
    polar = around * np.arccos(1e-3 ** (1 / np.maximum(leds.order[..., 0], 1)))
    axis = leds.direction[:, 0]
    first, second = perpendiculars(axis)
    turn = 2 * np.pi * across[:, None]
    sideways = np.cos(turn) * first + np.sin(turn) * second
    rays = np.cos(polar)[..., None] * axis + np.sin(polar)[..., None] * sideways
    origin = leds.position[:, 0]
    at_one_metre = Light(leds, receiver, origin + rays, single.normal[0]).signal
    read = np.maximum(single.signal()[0], dark)[strongest, None, None]
    cells = (origin + rays * np.sqrt(at_one_metre / read)).reshape(-1, 3).clip(*problem.site.bounds)
    return _table_at(problem, cells, single.normal[0], dark, blocks=24)


def _table_at(problem: Problem, cells: Array, normal: Array, dark: Array, blocks: int) -> Table:
    signal = Light(problem.leds, problem.site.receiver, cells, normal).signal
    return Table(cells, np.ascontiguousarray(_root(signal, dark).T), blocks)


def _root(signal: Array, dark: Array) -> Array:
    # The root evens out strong and weak LEDs; the scaling keeps any unit within float32.
    return np.sqrt(np.maximum(signal, dark) / dark.min()).astype(np.float32)


class Lookup:
    """Finds seeds. A small site keeps one table; else each frame gets one over its own region."""

    def __init__(self) -> None:
        self._kept: dict[tuple[bytes, float], Table] = {}

    def seeds(self, problem: Problem, rows: Array, count: int, thorough: bool) -> Seeds:
        """For each row, `count` seeds that trust every LED, and as many that doubt their worst.

        A `thorough` search also doubts the two worst, and the whole VAP of the worst.
        """
        site, leds = problem.site, problem.leds
        some = problem.rows(rows)
        signal, best_weight = some.signal(), some.weight.max(axis=1, keepdims=True)
        trust = np.minimum(4 * some.weight / best_weight, 1).astype(np.float32)
        noise = np.exp2(np.round(-np.log2(best_weight[:, 0])))
        floor = 0 if site.receiver.rss_floor is None else site.receiver.rss_floor - leds.offset
        upright = np.abs(some.normal - site.receiver.normal_in_base).max(axis=1) < _SAME_NORMAL
        shared = upright & is_small(problem)
        groups = [np.flatnonzero(shared & (noise == level)) for level in set(noise[shared])]
        groups = [each[at : at + _GROUP] for each in groups for at in range(0, len(each), _GROUP)]
        groups += list(np.flatnonzero(~shared)[:, None])
        near_lamp = (some.level().max(axis=1) > _STRONG_SIGMAS) & (thorough and site.axes == 3)
        parts = []
        for group in groups:
            first = group[0]
            dark = np.maximum(np.full(len(leds), noise[first]), floor)
            if shared[first]:
                table = self._kept_table(problem, noise[first], dark)
            else:
                box, cells = search_box(some, first), _FRESH_CELLS[site.axes] * (1 + thorough)
                table = _build_table(problem, box, some.normal[first], cells, dark)
            root = _root(signal[group], dark)
            found = _best_cells(problem, table, root, trust[group], count, thorough)
            parts.append(found._replace(row=rows[group[found.row]]))
            for place in near_lamp[group].nonzero()[0].tolist():
                row = int(group[place])
                table, one = _contour_table(some, row, dark), slice(place, place + 1)
                found = _best_cells(problem, table, root[one], trust[group][one], count // 2, False)
                parts.append(found._replace(row=rows[row] + found.row))
        return joined(parts)

    def _kept_table(self, problem: Problem, noise: float, dark: Array) -> Table:
        key, site = (problem.leds.ids.tobytes(), noise), problem.site
        if key not in self._kept:
            if len(self._kept) >= 32:
                del self._kept[next(iter(self._kept))]
            normal, cells = site.receiver.normal_in_base, _KEPT_CELLS[site.axes]
            self._kept[key] = _build_table(problem, site.bounds, normal, cells, dark)
        return self._kept[key]


def _best_cells(
    problem: Problem, table: Table, root: Array, trust: Array, count: int, thorough: bool
) -> Seeds:
    frames, leds = root.shape
    vaps = np.unique(problem.leds.vap) if thorough else problem.leds.vap
    by_vap = 1 < len(vaps) < leds
    member = (problem.leds.vap == vaps[:, None]).astype(np.float32)
    costs = np.empty((frames, 2 + thorough + by_vap, len(table.cells)), np.float32)
    gains = np.ones((frames, len(table.cells)), np.float32) if problem.unknowns.gain else None
    weighted = (trust.min(axis=1) < 1).tolist()
    misfit = np.empty_like(table.root)
    # A frame at a time, so that its misfits stay in the processor's cache.
    for frame, cost in enumerate(costs):
        predicted = table.root
        if gains is not None:
            weight = trust[frame] ** 2
            gains[frame] = (weight * root[frame]) @ predicted / (weight @ predicted**2)
            gains[frame].clip(*np.sqrt(GAIN_RANGE), out=gains[frame])
            predicted = np.maximum(predicted * gains[frame], 1)
        np.subtract(predicted, root[frame, :, None], out=misfit)
        if weighted[frame]:
            misfit *= trust[frame, :, None]
        misfit *= misfit
        misfit.sum(axis=0, out=cost[0])
        worst = misfit.max(axis=0)
        cost[1] = cost[0] - worst
        if thorough:
            cost[2] = cost[1] - (misfit * (misfit < worst)).max(axis=0)
        if by_vap:
            cost[-1] = cost[0] - (member @ misfit).max(axis=0)
    in_blocks = costs.reshape(-1, len(table.cells) // table.blocks)
    best_in_block = in_blocks.argmin(axis=1)
    block_cost = in_blocks[np.arange(len(in_blocks)), best_in_block].reshape(-1, table.blocks)
    blocks = block_cost.argsort(axis=1)[:, :count]
    first_block = table.blocks * np.arange(len(blocks))[:, None]
    cell = blocks * in_blocks.shape[1] + best_in_block[first_block + blocks]
    cell = cell.reshape(frames, costs.shape[1], -1)
    wanted = np.ones(cell.shape, bool)
    if not thorough:
        # At the cell of a trusting seed, `doubts` will weigh the worst LED anyway.
        wanted[:, 1] = (cell[:, 1, :, None] != cell[:, :1]).all(axis=2)
    (row, kind, _), cell = wanted.nonzero(), cell[wanted]
    state = problem.unknowns.state_at(table.cells[cell])
    predicted = table.root.T[cell]
    if gains is not None:
        state[:, -1] = 2 * np.log(gains[row, cell])
        predicted = np.maximum(predicted * gains[row, cell, None], 1)
    misfit = np.square((predicted - root[row]) * trust[row])
    good = misfit.argsort().argsort() < leds - np.minimum(kind, 2)[:, None]
    if by_vap:
        good[kind == costs.shape[1] - 1] = (
            member[(misfit[kind == costs.shape[1] - 1] @ member.T).argmax(axis=1)] == 0
        )
    return Seeds(row, state, good)
