"""The error that an estimator really makes at given points, under the site's own noise."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..model.channel import Light
from ..model.frame import Frame
from ..model.noise import reading_variance
from ..model.site import Site
from ..model.types import Array
from ..views import Estimator


def noisy_frames(site: Site, points: Array, random: np.random.Generator) -> Iterator[Frame]:
    """One frame for each photodiode position (N, 3)."""
    for point in points:
        rss = Light(site.leds, site.receiver, point, site.receiver.normal_in_base).rss
        yield Frame(0.0, site.leds.ids, random.normal(rss, np.sqrt(reading_variance(site, rss))))


def errors_at(site: Site, points: Array, method: str, repeats: int, seed: int) -> Array:
    """The error (N, repeats), m, of the photodiode's position; NaN where there was no fix."""
    level = replace(site.receiver, mount_position=(0.0,) * 3, mount_rpy_deg=(0.0,) * 3)
    site, truths = replace(site, receiver=level), np.repeat(points, repeats, axis=0)
    frames = noisy_frames(site, truths, np.random.default_rng(seed))
    fixes = Estimator(site, method).locate_many(frames)
    positions = [np.full(3, np.nan) if fix.position is None else fix.position for fix in fixes]
    return np.linalg.norm(positions - truths, axis=1).reshape(len(points), repeats)
