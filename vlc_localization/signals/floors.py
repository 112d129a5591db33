"""Whether the light tells the floors of a building apart. Each floor is a site of its own."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..model.codes import ALIKE, Codes
from ..model.site import Site
from ..model.types import Array

_PLACES = 200  # of one floor, whose patterns are looked for on another
_MAX_ALIKE = 0.1  # of those; if fewer are alike, a robot soon drives out of them
_SAME_TONE = 1e-3  # as a share
_REMEDY = "vlc-loc tones --retune --floors keeps them apart"


def tones_by_code(site: Site) -> dict[int, float]:
    """The tone of each code that has one."""
    toned = np.isfinite(site.leds.tone_hz)
    return dict(zip(site.codes[toned].tolist(), site.leds.tone_hz[toned].tolist(), strict=True))


def floor_warnings(site: Site, floors: Mapping[str, Site]) -> Iterator[str]:
    """A warning for each of the named `floors` that `site` could be taken for."""
    for name, floor in floors.items():
        share = _share_alike(site, floor)
        if share > _MAX_ALIKE:
            yield f"{name} looks alike: {share:.0%} of this floor could be taken for it; {_REMEDY}"


def _share_alike(site: Site, other: Site) -> float:
    """The share of the site's places whose pattern of light is also found on the other floor."""
    ours, theirs = Codes(site), Codes(other)
    roots, other_roots = _roots(ours), _roots(theirs)
    if not len(roots) or not len(other_roots):
        return 0.0
    # A receiver knows a lamp by its tone. Without tones, a driver reports its code.
    tones, other_tones = site.leds.tone_hz[ours.first, None], other.leds.tone_hz[theirs.first]
    same = np.where(
        np.isnan(tones + other_tones),
        ours.values[:, None] == theirs.values,
        np.abs(tones - other_tones) < _SAME_TONE * tones,
    )
    places = np.random.default_rng(0).permutation(len(roots))[:_PLACES]
    likeness = np.array([(other_roots @ pattern).max() for pattern in roots[places] @ same])
    return float(np.mean(1 - likeness**2 < ALIKE))


def _roots(codes: Codes) -> Array:
    """The square root (P, C) of each code's share of the light at each lit place."""
    total = codes.patterns.total
    total = total[total.any(axis=1)]
    return np.sqrt(total / total.sum(axis=1, keepdims=True))
