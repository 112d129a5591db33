"""Seeds from a table of √RSS over the region: the best cell of each of the best blocks."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..model.channel import Light
from ..model.rotations import perpendiculars
from ..model.site import Leds, Site
from ..model.types import Array
from .dimming import EVERY_LAMP, dimmable
from .problem import Problem
from .readings import FAINT_SIGMAS
from .region import halton, is_small, search_box

_BLOCKS = 64
_CELLS = {
    2: 6,
    3: 16,
}  # in a block, by the number of axes; twice as many unless the search is quick
_CACHED_MISFITS = 150_000  # that fit in a processor's cache
_NEAR_LAMP = 100.0  # sigmas
_SAME_NORMAL = math.cos(0.05)
# What a seed takes to lie, and how many there are of each kind.
_NOTHING, _WORST, _TWO_WORST, _DARK, _ALL, _VAP = range(6)
_QUICK, _AMONG_WALLS, _ANY_GAIN, _THOROUGH = (3, 2), (6, 2), (0, 0, 0, 0, 4, 0), (8, 8, 4, 6, 4, 6)


class Seeds(NamedTuple):
    """Starts for the solver: each one's frame, state, trusted LEDs (P, L) and dimmed group."""

    row: Array
    state: Array
    good: Array
    group: Array


def joined(parts: list[Seeds]) -> Seeds:
    return Seeds(*map(np.concatenate, zip(*parts, strict=True))) if parts[1:] else parts[0]


def looked_up(problem: Problem, thorough: bool) -> Seeds:
    """A small site keeps one table for level frames. Others get one over their own region."""
    site, leds, parts = problem.site, problem.leds, []
    counts = _THOROUGH if thorough else _ANY_GAIN if problem.unknown_gain else _QUICK
    per_block, noise = _CELLS[site.axes], 0.5 ** math.frexp(problem.weight.max())[1]
    if leds.building and counts is _QUICK:  # shadows make many more optima
        counts = _AMONG_WALLS
    per_block *= 1 if counts is _QUICK else 2
    shared = (problem.normal @ site.receiver.normal_in_base > _SAME_NORMAL) & is_small(problem)
    if (rows := shared.nonzero()[0]).size:
        cells, table = _kept_table(site, per_block, noise)
        some = problem if rows.size == len(shared) else problem.rows(rows)
        table = table if leds is site.leds else table[problem.columns]
        parts.append(_best_cells(some, rows, cells, table, noise, counts))
    own = [(row, False) for row in (~shared).nonzero()[0]]
    if thorough and site.axes == 3:
        own += [(row, True) for row in (problem.level().max(axis=1) > _NEAR_LAMP).nonzero()[0]]
    for row, near_lamp in own:
        one = problem.rows(rows := np.array([row]))
        cells = _contours(one) if near_lamp else _spread(search_box(one, 0), site.axes, per_block)
        table = _table(site, leds, cells, one.normal[0], noise)
        parts.append(_best_cells(one, rows, cells, table, noise, (4, 2) if near_lamp else counts))
    return joined(parts)


@lru_cache(maxsize=16)
def _kept_table(site: Site, per_block: int, noise: float) -> tuple[Array, Array]:
    cells = _spread(site.bounds, site.axes, per_block)
    return cells, _table(site, site.leds, cells, site.receiver.normal_in_base, noise)


def _table(site: Site, leds: Leds, cells: Array, normal: Array, noise: float) -> Array:
    signal = Light(leds, site.receiver, cells.reshape(-1, 3), normal).signal
    return _root(site, leds, signal, noise).T.copy()


def _root(site: Site, leds: Leds, signal: Array, noise: float) -> Array:
    """The root evens out strong and weak LEDs; the scaling keeps any unit within float32."""
    floor = site.receiver.rss_floor
    dark = noise if floor is None else np.maximum(noise, floor - leds.offset)
    return np.sqrt(np.maximum(signal, dark) / noise).astype(np.float32)


def _spread(box: Array, axes: int, per_block: int) -> Array:
    """Cells (blocks, per_block, 3)."""
    size, counts = box[1] - box[0], np.ones(3, int)
    span = np.maximum(size[:axes], size.max() / 16 + 1e-9)
    counts[:axes] = np.maximum(1, np.round(span * (_BLOCKS / span.prod()) ** (1 / axes)))
    corners = np.indices(tuple(counts)).reshape(3, -1).T
    return box[0] + (corners[:, None] + halton(per_block)) * (size / counts)


def _contours(one: Problem) -> Array:
    """Cells where one of the two strongest LEDs gives just what was read of it.

    Near a lamp the RSS changes too fast for any even table.
    """
    strongest = np.argsort(-one.level()[0])[:2]
    leds = one.leds.take(strongest[:, None, None])
    across, around = (np.indices((24, 12)).reshape(2, -1) + halton(288)[:, :2].T) / [[24], [12]]
    # Out to where the beam has a thousandth of its peak.
    polar = around * np.arccos(1e-3 ** (1 / np.maximum(leds.order[..., 0], 1)))
    axis, origin, turn = leds.direction[:, 0], leds.position[:, 0], 2 * np.pi * across[:, None]
    first, second = perpendiculars(axis)
    sideways = np.cos(turn) * first + np.sin(turn) * second
    rays = np.cos(polar)[..., None] * axis + np.sin(polar)[..., None] * sideways
    at_one_metre = Light(leds, one.site.receiver, origin + rays, one.normal[0]).signal
    read = np.maximum(one.signal()[0, strongest, None, None], 1 / one.weight.max())
    return (origin + rays * np.sqrt(at_one_metre / read)).reshape(24, -1, 3).clip(*one.site.bounds)


def _best_cells(
    problem: Problem, rows: Array, cells: Array, table: Array, noise: float, counts: tuple[int, ...]
) -> Seeds:
    """From a `table` (L, C) of the roots at `cells`."""
    leds, weight, every_kind = problem.leds, problem.weight, len(counts) > 2
    root, lit = _root(problem.site, leds, problem.signal(), noise), weight > 0
    trust = np.minimum(weight * (4 / np.maximum.reduce(weight, 1))[:, None], 1).astype(np.float32)
    if every_kind:
        lit = problem.level() > FAINT_SIGMAS
    found, size = [], max(_CACHED_MISFITS // table.size, 1)
    for some in (slice(at, at + size) for at in range(0, len(root), size)):
        costs, vap = _costs(problem, table, root[some], trust[some], lit[some], every_kind)
        costs = costs.reshape(-1, cells.shape[1])
        inner = costs.argmin(axis=1)
        found.append((inner, costs[np.arange(len(inner)), inner], vap))
    inner, cost, vap = found[0] if not found[1:] else map(np.concatenate, zip(*found, strict=True))
    block = cost.reshape(len(root), len(counts), -1).argsort()[..., : max(counts)]
    wanted = np.array([[[n < count for n in range(max(counts))] for count in counts]])
    wanted = wanted.repeat(len(root), 0)
    if every_kind:
        wanted[(~lit & (weight > 0)).sum(axis=1) < 2, _DARK] = False
        wanted[:, _VAP] &= len(dimmable(leds)[0]) > 1
    (row, kind, _), block = wanted.nonzero(), block[wanted]
    cell = block * cells.shape[1] + inner.reshape(len(root), len(counts), -1)[row, kind, block]
    misfit = np.abs((table.T[cell] - root.take(row, 0)) * trust.take(row, 0))
    good = (misfit < np.maximum.reduce(misfit, 1, keepdims=True)) | (kind != _WORST)[:, None]
    group = np.full(len(row), problem.usual_group)
    if every_kind:
        good[kind == _TWO_WORST] = misfit[kind == _TWO_WORST].argsort().argsort() < len(leds) - 2
        good[kind == _DARK], group[kind == _ALL] = lit[row[kind == _DARK]], EVERY_LAMP
        dimmed = dimmable(leds)[0][vap[row, cell][kind == _VAP]]
        if problem.unknown_gain:
            good[kind == _VAP] = leds.vap != dimmed[:, None]
        else:
            group[kind == _VAP] = dimmed
    return Seeds(
        rows[row], problem.unknowns.state_at(cells.reshape(-1, 3).take(cell, 0)), good, group
    )


def _costs(
    problem: Problem, table: Array, root: Array, trust: Array, lit: Array, every_kind: bool
) -> tuple[Array, Array]:
    """Each frame's misfit (F, kinds, C), and which VAP (F, C) it would best dim."""
    misfit = table - root[..., None]
    misfit *= misfit
    if np.count_nonzero(trust < 1):
        misfit *= np.square(trust)[..., None]
    costs = np.empty((len(root), 6 if every_kind else 2, table.shape[1]), np.float32)
    total, worst = np.add.reduce(misfit, 1, out=costs[:, _NOTHING]), np.maximum.reduce(misfit, 1)
    np.subtract(total, worst, out=costs[:, _WORST])
    if not every_kind:
        return costs, root
    costs[:, _TWO_WORST] = costs[:, _WORST] - (misfit * (misfit < worst[:, None])).max(axis=1)
    costs[:, _DARK] = (lit[:, None].astype(np.float32) @ misfit)[:, 0]
    member = dimmable(problem.leds)[1].T.astype(np.float32) * np.square(trust[:, None])
    overlap, energy = (member * root[:, None]) @ table, member @ (table * table) + 1e-35
    factor = overlap / energy
    factor[:, :-1] = np.minimum(factor[:, :-1], 1)
    factor = np.minimum(factor, 2)
    saved = (1 - factor) * (energy * (1 + factor) - 2 * overlap)
    costs[:, _ALL], saved[:, -1] = total - saved[:, -1], -np.inf
    costs[:, _VAP] = total - saved.max(axis=1)
    return costs, saved.argmax(axis=1)
