"""Gross errors, which no fit can mend: wrong units, axes, clocks and LED ids.

Patterns of light are compared by correlation, so that power, unit and offset do not matter.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..model.channel import Light
from ..model.site import Site
from ..model.types import Array, InputError
from .problem.light_factor import Scene, scene_of
from .problem.measurements import Measurements
from .problem.site_model import SiteModel
from .problem.solver import POSE
from .survey import Survey

LONGEST_LAG = 5.0  # s

_MIN_READINGS = 8
_MAX_READINGS = 30_000
# Correlation distances, or 1 − correlation: under one is a match, and over the other is suspect.
_MATCH, _SUSPECT = 0.25, 0.15
_AXES = {
    "x and y look swapped": [[0, 1], [1, 0]],
    "x looks mirrored": [[-1, 0], [0, 1]],
    "y looks mirrored": [[1, 0], [0, -1]],
    "x and y both look mirrored": [[-1, 0], [0, -1]],
    "x and y look swapped, and then x mirrored": [[0, -1], [1, 0]],
    "x and y look swapped, and then y mirrored": [[0, 1], [-1, 0]],
    "x and y look swapped, and both mirrored": [[0, -1], [-1, 0]],
}


def check_axes(site: Site, survey: Survey) -> None:
    """Refuse a truth that is in other units than the site, or on other axes."""
    seen, places = _sample(survey.seen), survey.poses[:, :2]
    as_given = _distance(site, seen, survey.poses)
    if as_given > _SUSPECT and survey.places >= _MIN_READINGS:
        best, cause = min(
            (_distance(site, seen, np.column_stack([moved, survey.poses[:, 2:]])), name)
            for name, moved in _on_other_axes(site, places)
        )
        # Noisy light matches nothing well, but on the right axes it is at least not unrelated.
        if best < min(_MATCH, as_given / 3) or (as_given > 1 and best < as_given / 2):
            raise InputError(
                f"its {cause}: only then does the light fit the site. Put the truth and the lamps "
                "on the same axes; if they are, check led_ids"
            )
    low, high = site.bounds[:, :2]
    outside = np.median(np.linalg.norm(places - places.clip(low, high), axis=1))
    if outside > max(0.5 * np.linalg.norm(high - low), 1.0):
        raise InputError(
            f"its positions lie {outside:.0f} m outside the site's bounds; x, y and z "
            "must be metres in the map frame, not millimetres or centimetres"
        )


def _on_other_axes(site: Site, places: Array) -> Iterator[tuple[str, Array]]:
    """About the origin, and about the middle of the room, as when measured from another wall."""
    for name, matrix in _AXES.items():
        yield name, places @ np.transpose(matrix)
        for middle in (site.bounds[:, :2].mean(axis=0), site.leds.position[:, :2].mean(axis=0)):
            yield name, (places - np.abs(matrix).T @ middle) @ np.transpose(matrix) + middle


def rough_lag(site: Site, survey: Survey) -> float:
    """A start for the clock offset, where it is too large for a fit to find; else zero."""
    seen = _sample(survey.seen)
    if not survey.is_drive or (as_given := _distance(site, seen, survey.poses)) < 0.05:
        return 0.0
    lags = np.linspace(-LONGEST_LAG, LONGEST_LAG, 41).tolist()
    best, lag = min((_distance(site, seen, survey.poses, lag), lag) for lag in lags)
    return lag if best < as_given / 3 else 0.0


def misplaced_leds(site: Site, survey: Survey, lag: float) -> dict[int, int]:
    """For each LED that follows another lamp, the LED of that lamp; both as indices."""
    seen, likeliest = survey.seen, {}
    scene = _scene(site, seen, survey.poses, lag)
    own, each = _distances_of_leds(seen, scene), seen.of_each_led(len(site.leds))
    for led in np.flatnonzero(own > _SUSPECT).tolist():
        rows = each[led][:: max(len(each[led]) // 500, 1)]
        rss = seen.rss[rows]
        if len(rows) < _MIN_READINGS or np.count_nonzero(rss > rss.min()) < 4:
            continue
        patterns = Light(site.leds, site.receiver, scene.position[rows], scene.normal[rows]).signal
        patterns, read = np.sqrt(patterns), np.sqrt(rss - rss.min())
        patterns, read = patterns - patterns.mean(axis=0), read - read.mean()
        lengths = np.linalg.norm(patterns, axis=0) * np.linalg.norm(read)
        distances = 1 - read @ patterns / np.maximum(lengths, 1e-300)
        if distances.min() < min(_MATCH, distances[led] / 3):
            likeliest[led] = int(distances.argmin())
    # A lamp that is claimed must have been given up by its own LED.
    return {led: other for led, other in likeliest.items() if other in likeliest}


def with_swaps(site: Site, swapped: dict[int, int]) -> Site:
    """With each of these LEDs at the other's lamp."""
    source = np.arange(len(site.leds))
    source[list(swapped)] = list(swapped.values())
    own = {name: getattr(site.leds, name) for name in ("ids", "vap", "tone_hz", "offset")}
    return replace(site, leds=replace(site.leds.take(source), **own))


def _sample(seen: Measurements) -> Measurements:
    """The first LEDs, with all of their readings."""
    return seen.only(np.bincount(seen.led).cumsum()[seen.led] <= _MAX_READINGS)


def _scene(site: Site, seen: Measurements, poses: Array, lag: float) -> Scene:
    model = SiteModel(site, 1.0, 1.0)
    return scene_of(model, seen, model.zero() | {POSE: poses, "lag": np.array([lag])})


def _distance(site: Site, seen: Measurements, poses: Array, lag: float = 0.0) -> float:
    """The correlation distance of all LEDs, each weighed by how much its readings vary."""
    weight = np.bincount(seen.led, _centred(seen, seen.rss) ** 2) ** 2
    distances = _distances_of_leds(seen, _scene(site, seen, poses, lag))
    return float(weight @ distances / weight.sum()) if weight.any() else 0.0


def _distances_of_leds(seen: Measurements, scene: Scene) -> Array:
    """1 − the correlation of each LED's readings with the light of its own lamp."""
    read, due = _centred(seen, seen.rss), _centred(seen, scene.light.signal[:, 0])
    both, first, second = (np.bincount(seen.led, x) for x in (read * due, read**2, due**2))
    return 1 - both / np.maximum(np.sqrt(first * second), 1e-300)


def _centred(seen: Measurements, rss: Array) -> Array:
    root = np.sqrt((rss - np.median(rss).clip(max=0)).clip(0))
    return root - (np.bincount(seen.led, root) / np.bincount(seen.led).clip(1))[seen.led]
