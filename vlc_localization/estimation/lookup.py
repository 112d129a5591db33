"""Seeds from a table of √RSS over the region: the best cell of each of the best blocks."""

from typing import NamedTuple

import numpy as np

from ..model.channel import Light
from ..model.rotations import perpendiculars
from ..model.types import Array
from .dimming import EVERY_LAMP, NO_GROUP
from .problem import Problem
from .readings import FAINT_SIGMAS
from .region import halton, is_small, search_box

_BLOCKS = 64
_KEPT_CELLS = {2: 12, 3: 32}  # in a block, by the number of axes
_FRESH_CELLS = {2: 6, 3: 20}  # a table that serves one frame is coarser
_STRONG_SIGMAS = 50.0
_GROUP = 64  # frames that are looked up together
_SAME_NORMAL = 0.05  # rad
# What a seed doubts.
_WORST, _TRUSTING, _TWO_WORST, _ALL_DIMMED, _DARK, _VAP = range(6)


class Seeds(NamedTuple):
    """Starts for the solver: each one's row, state, trusted LEDs and dimmed group."""

    row: Array
    state: Array
    good: Array
    group: Array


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

        A `thorough` search also doubts the two worst, and all that are dark; and it dims one VAP,
        and every lamp.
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
        parts, lit = [], some.level() > FAINT_SIGMAS
        for group in groups:
            first = group[0]
            dark = np.maximum(np.full(len(leds), noise[first]), floor)
            if shared[first]:
                table = self._kept_table(problem, noise[first], dark)
            else:
                box, cells = search_box(some, first), _FRESH_CELLS[site.axes] * (1 + thorough)
                table = _build_table(problem, box, some.normal[first], cells, dark)
            root = _root(signal[group], dark)
            found = _best_cells(problem, table, root, trust[group], lit[group], count, thorough)
            parts.append(found._replace(row=rows[group[found.row]]))
            for place in near_lamp[group].nonzero()[0].tolist():
                row = int(group[place])
                table, one = _contour_table(some, row, dark), slice(place, place + 1)
                found = _best_cells(
                    problem, table, root[one], trust[group][one], lit[group][one], count // 2, False
                )
                parts.append(found._replace(row=rows[row] + found.row))
        return joined(parts)

    def _kept_table(self, problem: Problem, noise: float, dark: Array) -> Table:
        key, site = (problem.leds.ids.tobytes() + problem.leds.power.tobytes(), noise), problem.site
        if key not in self._kept:
            if len(self._kept) >= 32:
                del self._kept[next(iter(self._kept))]
            normal, cells = site.receiver.normal_in_base, _KEPT_CELLS[site.axes]
            self._kept[key] = _build_table(problem, site.bounds, normal, cells, dark)
        return self._kept[key]


def _best_cells(
    problem: Problem,
    table: Table,
    root: Array,
    trust: Array,
    lit: Array,
    count: int,
    thorough: bool,
) -> Seeds:
    frames, leds = root.shape
    kinds = [_WORST, _TRUSTING] if not problem.unknown_gain else [_ALL_DIMMED]
    if thorough:
        vaps, sizes = np.unique(problem.leds.vap, return_counts=True)
        vaps = vaps[(sizes > 1) & (sizes < leds)]
        member = (problem.leds.vap == vaps[:, None]).astype(np.float32)
        kinds = [_WORST, _TRUSTING, _TWO_WORST, _ALL_DIMMED, _DARK, *[_VAP] * bool(len(vaps))]
    costs = np.empty((frames, len(kinds), len(table.cells)), np.float32)
    dimmed_vap = np.zeros((frames, len(table.cells)), int) if _VAP in kinds else None
    weighted, misfit = (trust.min(axis=1) < 1).tolist(), np.empty_like(table.root)
    # A frame at a time, so that its misfits stay in the processor's cache.
    for frame, cost in enumerate(costs):
        predicted, read = table.root, root[frame]
        if weighted[frame]:
            predicted, read = predicted * trust[frame, :, None], read * trust[frame]
        if _ALL_DIMMED in kinds:
            everything = np.ones((1, leds), np.float32)
            cost[kinds.index(_ALL_DIMMED)] = _dimmed_misfit(everything, predicted, read, 2.0)
        if _WORST not in kinds:
            continue
        np.subtract(predicted, read[:, None], out=misfit)
        misfit *= misfit
        total, worst = misfit.sum(axis=0, out=cost[_TRUSTING]), misfit.max(axis=0)
        cost[_WORST] = total - worst
        if thorough:
            cost[_TWO_WORST] = cost[_WORST] - (misfit * (misfit < worst)).max(axis=0)
            cost[_DARK] = lit[frame].astype(np.float32) @ misfit
        if dimmed_vap is not None:
            saved = member @ misfit - _dimmed_misfit(member, predicted, read, 1.0)
            cost[_VAP], dimmed_vap[frame] = total - saved.max(axis=0), saved.argmax(axis=0)
    cell = _best_of_blocks(costs, table.blocks, count)
    wanted = np.ones(cell.shape, bool)
    if thorough:
        wanted[:, _TWO_WORST:, count // 2 :] = False
        wanted[(~lit & (trust > 0)).sum(axis=1) < 2, _DARK] = False
    elif _WORST in kinds:
        # At the cell of a trusting seed, `doubts` will weigh the worst LED anyway.
        wanted[:, _WORST] = (cell[:, _WORST, :, None] != cell[:, None, _TRUSTING]).all(axis=2)
    (row, kind, _), cell = wanted.nonzero(), cell[wanted]
    kind = np.array(kinds)[kind]
    rank = np.square((table.root.T[cell] - root[row]) * trust[row]).argsort().argsort()
    good = rank < leds - ((kind == _WORST) + 2 * (kind == _TWO_WORST))[:, None]
    group = np.where((kind == _ALL_DIMMED) | problem.unknown_gain, EVERY_LAMP, NO_GROUP)
    if thorough:
        good[kind == _DARK] = lit[row[kind == _DARK]]
    if dimmed_vap is not None and problem.unknown_gain:
        good[kind == _VAP] = member[dimmed_vap[row, cell][kind == _VAP]] == 0
    elif dimmed_vap is not None:
        group = np.where(kind == _VAP, vaps[dimmed_vap[row, cell]], group)
    return Seeds(row, problem.unknowns.state_at(table.cells[cell]), good, group)


def _dimmed_misfit(member: Array, predicted: Array, read: Array, most: float) -> Array:
    """The misfit (G, C) of each group (G, L) of LEDs, under the best factor on their roots."""
    overlap, energy = (member * read) @ predicted, member @ (predicted * predicted) + 1e-9
    factor = np.minimum(overlap / energy, most)
    return (member @ read**2)[:, None] - factor * (2 * overlap - factor * energy)


def _best_of_blocks(costs: Array, blocks: int, count: int) -> Array:
    """Of costs (F, K, C), the best cell (F, K, count) of each of the best blocks."""
    in_blocks = costs.reshape(-1, costs.shape[2] // blocks)
    best_in_block = in_blocks.argmin(axis=1)
    block_cost = in_blocks[np.arange(len(in_blocks)), best_in_block].reshape(-1, blocks)
    best = block_cost.argsort(axis=1)[:, :count]
    cell = best * in_blocks.shape[1] + best_in_block[blocks * np.arange(len(best))[:, None] + best]
    return cell.reshape(*costs.shape[:2], -1)
