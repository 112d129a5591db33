"""The lamps of all floors as one site, for a receiver, which has to hear every floor's."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..model.leds import Leds
from ..model.site import Site
from ..model.types import InputError
from ..signals.floors import tones_by_code

_MEND = "give the floors their tones with vlc-loc tones --retune --floors"
_COLUMNS = (
    "ids",
    "vap",
    "position",
    "direction",
    "power",
    "order",
    "offset",
    "noise_variance",
    "tone_hz",
)


def as_one_site(sites: Mapping[str, Site]) -> Site:
    """Only its codes, tones and noise are meaningful. An LED whose id is taken gets a new id.

    Raises InputError as `check_tones` does.
    """
    check_tones(sites)
    toned = [
        site.leds.take(np.flatnonzero(np.isfinite(site.leds.tone_hz))) for site in sites.values()
    ]
    codes = np.concatenate([site.codes[np.isfinite(site.leds.tone_hz)] for site in sites.values()])
    columns = {name: np.concatenate([getattr(each, name) for each in toned]) for name in _COLUMNS}
    ids = columns["ids"]
    is_repeat = np.ones(len(ids), bool)
    is_repeat[np.unique(ids, return_index=True)[1]] = False
    ids[is_repeat] = ids.max(initial=0) + 1 + np.arange(is_repeat.sum())
    renamed = dict(zip(ids.tolist(), codes.tolist(), strict=True))
    first = next(iter(sites.values()))
    return replace(first, leds=Leds(**columns).take(ids.argsort()), renamed=renamed)


def check_tones(sites: Mapping[str, Site]) -> None:
    """Raises InputError unless each code has one tone on all floors, and each tone one code."""
    by_code: dict[int, tuple[float, str]] = {}
    by_tone: dict[float, tuple[int, str]] = {}
    for name, site in sites.items():
        if not (tones := tones_by_code(site)):
            raise InputError(f"no LED of {name} has a tone; {_MEND}")
        for code, tone in tones.items():
            other_tone, other = by_code.setdefault(code, (tone, name))
            if other_tone != tone:
                raise InputError(
                    f"code {code} is {tone:g} Hz in {name}, and {other_tone:g} Hz in {other}; "
                    f"{_MEND}"
                )
            other_code, other = by_tone.setdefault(tone, (code, name))
            if other_code != code:
                raise InputError(
                    f"{tone:g} Hz is code {code} in {name}, and {other_code} in {other}; {_MEND}"
                )
