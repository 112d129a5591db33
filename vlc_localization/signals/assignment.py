"""Giving tones to the LEDs of a site that have none, and codes where they must share a tone."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import count

import numpy as np

from ..model.site import Site
from ..model.types import Array
from .floors import floor_warnings, tones_by_code
from .reuse import code_warnings, shared_code_draws

_MIN_SHARED = 4  # a fix needs three lamps, and one more to tell shared codes apart


def without_tones(site: Site) -> Site:
    return replace(site, leds=replace(site.leds, tone_hz=np.full(len(site.leds), np.nan)))


def tones_in_use(site: Site, floors: Mapping[str, Site]) -> list[float]:
    """The distinct tones in Hz of a site and of the other floors, in rising order."""
    tones = np.concatenate([each.leds.tone_hz for each in (site, *floors.values())])
    return np.unique(tones[np.isfinite(tones)]).tolist()


def with_tones(site: Site, new_tones: Array, floors: Mapping[str, Site]) -> Site | None:
    """The site with a tone for each LED. Those that have one keep it, and their code.

    The others take the `new_tones`. If those are too few, they share these and the tones in use,
    here and on the other `floors`. None if no way of sharing them tells all places apart.
    """
    has_tone = np.isfinite(site.leds.tone_hz)
    in_use: dict[int, float] = {}
    for each in (*floors.values(), site):
        in_use |= tones_by_code(each)
    new_ids = site.leds.ids[~has_tone].tolist()
    if len(new_tones) == len(new_ids):
        # An LED whose id is already another's code, as on another floor, needs a code of its own.
        spare = _unused_codes({*in_use, *site.leds.ids.tolist()})
        renamed = {led: code for led, code in site.renamed.items() if led not in new_ids}
        renamed |= {led: next(spare) for led in new_ids if led in in_use}
        return _toned(replace(site, renamed=renamed), new_tones)
    tones = in_use | dict(zip(_unused_codes(set(in_use)), new_tones.tolist(), strict=False))
    if len(tones) < _MIN_SHARED:
        return None
    for coded in shared_code_draws(site, tones, has_tone, batch=len(floors)):
        toned = _toned(coded, np.array([tones[code] for code in coded.codes[~has_tone].tolist()]))
        if not any(code_warnings(toned)) and not any(floor_warnings(toned, floors)):
            return toned
    return None


def _unused_codes(used: set[int]) -> Iterator[int]:
    return (code for code in count(1) if code not in used)


def _toned(site: Site, new_tones: Array) -> Site:
    tones = site.leds.tone_hz.copy()
    tones[np.isnan(tones)] = new_tones
    return replace(site, leds=replace(site.leds, tone_hz=tones))
