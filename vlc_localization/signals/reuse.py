"""Letting far lamps share a code, as a mobile network reuses its frequencies."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..model.codes import ALIKE, Codes, tiles
from ..model.site import Site
from ..model.types import Array

_STRONG = 0.25  # of the brightest code at a place: the most that a code's other lamps may give
_DIM = 0.05  # of the light at a usual place; nothing is located by less
_RADIUS = 0.2  # m: no robot's photodiode comes nearer to a wall
_PASSES, _DRAWS = 2, 3


def with_shared_codes(site: Site, count: int) -> Site:
    """The site with codes from 1 to `count`. `code_warnings` says whether they are good enough."""
    for seed in range(_DRAWS):
        codes = 1 + _assigned(site, count, np.random.default_rng(seed))
        coded = replace(
            site, renamed=dict(zip(site.leds.ids.tolist(), codes.tolist(), strict=True))
        )
        if not any(code_warnings(coded)):
            break
    return coded


def _assigned(site: Site, count: int, random: np.random.Generator) -> Array:
    """Each lamp in turn takes the code that is faintest where it shines.

    They take turns at random, and only twice: the best packing is a lattice, whose patterns repeat.
    """
    reached: list[list[tuple[int, Array]]] = [[] for _ in site.leds.ids]
    probes = 0
    for places, near, signal in tiles(site, count):
        # Squared, so that one near lamp counts for more than many far ones.
        shares = np.square(signal / (signal.sum(axis=1, keepdims=True) + 1e-300)).T
        for led, share in zip(near.tolist(), shares, strict=True):
            reached[led].append((probes, share))
        probes += len(places)
    load, codes = np.zeros((probes, count)), np.full(len(reached), -1)
    for led in np.concatenate([random.permutation(len(codes)) for _ in range(_PASSES)]).tolist():
        parts = reached[led] or [(0, np.zeros(1))]
        rows = np.concatenate([np.arange(first, first + len(each)) for first, each in parts])
        share = np.concatenate([each for _, each in parts])
        if codes[led] >= 0:
            load[rows, codes[led]] -= share
        codes[led] = (share @ load[rows] + 1e-12 * random.random(count)).argmin()
        load[rows, codes[led]] += share
    return codes


def code_warnings(site: Site) -> Iterator[str]:
    """The worst case of each kind: lamps of one code that are too close, and a repeated pattern."""
    codes = Codes(site)
    if not codes.shared.any():
        return
    places, total, owner, others = codes.patterns
    brightest, ids = total.max(axis=1), site.leds.ids
    lit = brightest > _DIM * np.median(brightest)
    if site.floor_plan is not None:
        around = np.linspace(-_RADIUS, _RADIUS, 9)[:, None, None] * np.eye(2)
        lit &= ~site.floor_plan.in_wall(places[:, None, :2] + around.reshape(-1, 2)).any(axis=1)
    mixed = others * lit[:, None] / (brightest[:, None] + 1e-300)
    probe, code = np.unravel_index(mixed.argmax(), mixed.shape)
    mend = "vlc-loc tones assigns codes that are not"
    if mixed[probe, code] > _STRONG:
        yield (
            f"LEDs of code {codes.values[code]} are too close: at {_place(places[probe])}, where "
            f"it is taken for LED {ids[owner[probe, code]]}, the others give "
            f"{mixed[probe, code]:.0%} of the brightest reading; {mend}"
        )
    leader, worst = total.argmax(axis=1), (1.5 * ALIKE, 0, 0)
    for code in np.unique(leader[lit]).tolist():
        own = np.flatnonzero(lit & (leader == code))
        for part in np.array_split(own, len(own) // 500 + 1):
            rivals, misfit = codes.misfits(total[part])
            misfit[(owner[part, code, None] == owner[rivals, code]) | ~lit[rivals]] = 1
            row, column = np.unravel_index(misfit.argmin(), misfit.shape)
            worst = min(worst, (misfit[row, column], part[row], rivals[column]))
    if worst[1] != worst[2]:
        yield (
            f"the codes are in a pattern that repeats: {_place(places[worst[1]])} and "
            f"{_place(places[worst[2]])} see the same, so one frame there gives no fix; {mend}"
        )


def _place(place: Array) -> str:
    return f"({place[0]:.1f}, {place[1]:.1f})"
