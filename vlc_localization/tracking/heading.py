"""The block HEADING is a point of the plane, and the heading itself a point of the unit circle."""

import numpy as np

from ..model.attitude import Heading
from .mixture import Mixture
from .state import HEADING

_ROUGHLY_KNOWN = 0.4  # rad: the sigma under which the circle is as good as straight
_LENGTH_ERROR = 0.03
_MIN_SIGMA = 0.02  # rad, of a heading that a frame brings


def keep_on_circle(mixture: Mixture) -> None:
    """Once a heading is roughly known, that its length is one is a measurement.

    The covariance is then turned along the circle, so that this is not counted again.
    """
    heading, spread = mixture.mean[:, HEADING], mixture.covariance[:, HEADING, HEADING]
    length = np.sqrt(np.square(heading).sum(axis=1)) + 1e-12
    outward = heading / length[:, None]
    radial = outward[:, :, None] * outward[:, None]
    along = (spread * radial).sum(axis=(1, 2))
    yaw_variance = (spread[:, 0, 0] + spread[:, 1, 1] - along) / length**2
    is_known = yaw_variance < _ROUGHLY_KNOWN**2
    if (is_new := is_known & (along > _LENGTH_ERROR**2)).any():
        noise = _LENGTH_ERROR**2 + np.where(is_new, yaw_variance, 0) ** 2 / 2
        rows, residuals = outward * is_new[:, None], (1 - length) * is_new
        mixture.cost += mixture.observe(HEADING, rows, residuals, noise) / 2
        length = np.sqrt(np.square(heading).sum(axis=1)) + 1e-12
        radial = heading[:, :, None] * heading[:, None] / length[:, None, None] ** 2
    shrink = np.where(is_known, 1 / length, 1.0)
    heading *= shrink[:, None]
    jacobian = (np.eye(2) - radial * is_known[:, None, None]) * shrink[:, None, None]
    mixture.transform(HEADING, jacobian, HEADING)


def observe_heading(mixture: Mixture, given: Heading) -> None:
    """A frame may bring the base's heading in the map, as from a compass."""
    variances, axes = np.linalg.eigh(given.covariance)
    for variance, axis in zip(variances, axes.T, strict=True):
        rows = np.tile(axis, (len(mixture), 1))
        residuals = (given.mean - mixture.mean[:, HEADING]) @ axis
        mixture.observe(HEADING, rows, residuals, variance + _MIN_SIGMA**2)
