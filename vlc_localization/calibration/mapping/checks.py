"""Refusing a drive that cannot fix a map."""

import numpy as np

from ...model.types import Array, InputError
from ..drive import Drive
from ..problem.measurements import Measurements
from ..scoring import Alignment, best_alignment

MIN_LAMPS = 3
DRIVE_AGAIN = "drive under all the lamps, back and forth along both axes of the room"

_SHORTEST = 2.0  # lamp heights
_UNPLACED = 0.4  # m of sigma
_MIN_READINGS = 8
_FAINTEST = 0.05  # of the usual lamp's brightest reading
_MIRROR = (
    "the odometry looks reversed: its path is the mirror image of {}. odom_y must be to the left, "
    "and odom_yaw turn from +x toward +y"
)


def check_odometry(drive: Drive, height: float) -> None:
    if not drive.has_odometry:
        raise InputError(
            "it has no odometry; a map needs odom_x, odom_y and odom_yaw. Without them, measure "
            "the lamps and run vlc-loc calibrate"
        )
    steps = np.diff(drive.odometry[:, :2] @ [1, 1j])[drive.linked]
    yaw = (drive.odometry[1:, 3] + drive.odometry[:-1, 3])[drive.linked] / 2
    if (way := np.abs(steps).sum()) < _SHORTEST * height:
        raise InputError(
            f"its odometry moves {way:.1f} m, too little motion to fix a map; {DRIVE_AGAIN}"
        )
    # A wheeled base drives along its heading, forward or back: hence twice the angle.
    along, against = (
        abs(np.abs(steps) @ np.exp(2j * (np.angle(steps) - sign * yaw))) / way for sign in (1, -1)
    )
    if against > 0.7 and against > along + 0.05:
        raise InputError(
            "the odometry looks reversed: odom_yaw turns one way while odom_x and odom_y turn the "
            "other. It must turn from +x toward +y"
        )
    if (steps * np.exp(-1j * yaw)).real.sum() < -0.8 * way:
        raise InputError(
            "the odometry looks reversed: it drives backward nearly all the way. Check the sign "
            "of the wheels, or drive forward"
        )


def lit_lamps(seen: Measurements, count: int) -> Array:
    """Which lamps (L,) give light that rises and falls along the way, as noise does not."""
    light, peaks, smooth = seen.above_dark(), np.zeros(count), np.zeros(count, bool)
    for lamp, rows in enumerate(seen.of_each_led(count)):
        if len(rows) >= _MIN_READINGS:
            series = light[rows]
            peaks[lamp] = np.sort(series)[-3]
            smooth[lamp] = np.mean(np.diff(series) ** 2) < 1.2 * series.var()
    return smooth & (peaks > _FAINTEST * np.median(peaks[smooth] if smooth.any() else 0))


def check_places(covariances: Array) -> None:
    """Refuse a map if most new lamps, with these covariances (M, 2, 2), may hang anywhere."""
    sigmas = np.sqrt(covariances.trace(axis1=1, axis2=2))
    if np.count_nonzero(sigmas > _UNPLACED) > len(sigmas) / 2:
        raise InputError(
            f"it places most lamps only to {np.median(sigmas):.1f} m, as when it passes them along "
            f"one straight line, which cannot tell on which side they hang; {DRIVE_AGAIN}"
        )


def aligned(places: Array, targets: Array, what: str) -> Alignment:
    """What lays `places` on `targets`, which are `what`, unless their mirror image fits better."""

    def misfit(points: Array) -> float:
        """But for the scale."""
        one, other = ((each - each.mean(axis=0))[:, :2] @ [1, 1j] for each in (points, targets))
        lengths = np.linalg.norm(one) * np.linalg.norm(other)
        return float(1 - abs(one @ other.conj()) / (lengths + 1e-300))

    if misfit(places) > max(4 * misfit(places[:, :2] * [1, -1]), 0.03):
        raise InputError(_MIRROR.format(what))
    return best_alignment(places, targets)
