"""Scoring fixes against the truth, in memory that does not grow with the log."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..model.frame import Fix, Status, Truth
from ..model.types import Array

CHI_SQUARE_95 = {2: 5.991465, 3: 7.814728}
PERCENTILES = {"median": 50, "p90": 90, "p95": 95, "p99": 99, "max": 100}

_SMALLEST, _LARGEST, _BIN = 1e-7, 1e9, 1e-4
_MAX_SAMPLES = 4000
_SLIGHT = 1e-3  # of a linearised error, which may be a turn of many radians


class Alignment(NamedTuple):
    """A turn about the origin, in radians, and then a shift (2,) in the plane."""

    turn: float
    shift: Array

    def rotation(self, size: int = 2) -> Array:
        """The turn as a matrix (size, size) that leaves all but x and y alone."""
        matrix, cos, sin = np.eye(size), math.cos(self.turn), math.sin(self.turn)
        matrix[:2, :2] = [[cos, -sin], [sin, cos]]
        return matrix

    def moved(self, places: Array) -> Array:
        """Places (..., 2) or (..., 3), turned and shifted. Heights stay."""
        moved = np.asarray(places, float) @ self.rotation(np.shape(places)[-1]).T
        moved[..., :2] += self.shift
        return moved

    def moved_fix(self, fix: Fix) -> Fix:
        """A fix with its position, heading and covariances in the new frame."""
        if fix.position is None:
            return fix

        def turned(covariance: Array | None) -> Array | None:
            if covariance is None:
                return None
            rotation = self.rotation(len(covariance))
            return rotation @ covariance @ rotation.T

        return replace(
            fix,
            position=self.moved(fix.position),
            covariance=turned(fix.covariance),
            yaw=None if fix.yaw is None else math.remainder(fix.yaw + self.turn, math.tau),
            pose_covariance=turned(fix.pose_covariance),
        )


def moved_poses(alignment: Alignment, poses: Array) -> Array:
    """Poses (N, 4) of x, y, z and yaw, in the new frame."""
    return np.column_stack([alignment.moved(poses[:, :3]), poses[:, 3] + alignment.turn])


def best_alignment(places: Array, targets: Array, weights: Array | None = None) -> Alignment:
    """What lays `places` (N, 2 or 3) on `targets` with the least sum of squares in the plane."""
    source, target = (np.asarray(each, float)[:, :2] @ [1, 1j] for each in (places, targets))
    start, end = (np.average(each, weights=weights) for each in (source, target))
    turn = float(np.angle(np.average((target - end) * np.conj(source - start), weights=weights)))
    shift = end - start * np.exp(1j * turn)
    return Alignment(turn, np.array([shift.real, shift.imag]))


def but_for_the_frame(errors: Array, places: Array, weights: Array | None = None) -> Array:
    """Drawn errors (N, 2, draws) of `places` (N, 2), less the turn and shift of each draw."""
    drawn = [places + _SLIGHT * each for each in np.moveaxis(errors, -1, 0)]
    left = [best_alignment(each, places, weights).moved(each) - places for each in drawn]
    return np.stack(left, axis=-1) / _SLIGHT


def upper_quantiles(values: Array, levels: Array) -> Array:
    """The value at or next above each level, from 0 to 1. None is interpolated: some may be inf."""
    return np.sort(values)[np.ceil(levels * (len(values) - 1)).astype(int)]


class Distribution:
    """Positive values, kept as a histogram whose bins are 0.01 % wide."""

    def __init__(self) -> None:
        self.count, self._squares = 0, 0.0
        self._bins = np.zeros(int(math.log(_LARGEST / _SMALLEST) / _BIN) + 2, np.int64)

    def add(self, value: float) -> None:
        self.count, self._squares = self.count + 1, self._squares + value**2
        self._bins[round(math.log(min(max(value, _SMALLEST), _LARGEST) / _SMALLEST) / _BIN)] += 1

    def percentiles(self, percents: Array, misses: int = 0) -> Array:
        """Interpolated as NumPy does. `misses` are further values that count as infinite."""
        rank = np.asarray(percents) / 100 * (self.count + misses - 1)
        bins = self._bins.cumsum().searchsorted([np.floor(rank), np.ceil(rank)], side="right")
        below, above = _SMALLEST * np.exp(bins * _BIN)
        return np.where(np.ceil(rank) < self.count, below + rank % 1 * (above - below), np.inf)

    def summary(self, misses: int = 0) -> dict[str, float | None]:
        """Percentiles by name; None where a miss stands there. The RMSE needs no misses."""
        values = self.percentiles(np.array(list(PERCENTILES.values())), misses).tolist()
        named = {
            name: value if self.count and math.isfinite(value) else None
            for name, value in zip(PERCENTILES, values, strict=True)
        }
        rmse = math.sqrt(self._squares / self.count) if self.count and not misses else None
        return named | {"rmse": rmse}


class Peak(NamedTuple):
    """The largest error in a stretch of frames, where it was, and a frame with no fix."""

    error: float = -1.0
    worst: tuple[Fix, Truth] | None = None
    miss: tuple[Fix, Truth] | None = None

    def joined(self, other: "Peak") -> "Peak":
        larger = other if other.error > self.error else self
        return Peak(larger.error, larger.worst, self.miss or other.miss)


class Score:
    """Takes one fix and its truth at a time. Errors are in 3D where the truth has a z."""

    def __init__(self) -> None:
        self.errors, self._headings = Distribution(), Distribution()
        self.frames = 0
        self.samples: list[tuple[Fix, Truth]] = []  # evenly thinned, for plots
        # Thinning must not hide faults: each sample's stretch keeps its worst fix, and one miss.
        self.peaks: list[Peak] = []
        self._stride, self._degraded, self._variance = 1, 0, 0.0
        self._inside = {2: 0, 3: 0}
        self._with_height = 0

    def add(self, fix: Fix, truth: Truth) -> None:
        if self.frames % self._stride == 0:
            if len(self.samples) == _MAX_SAMPLES:
                self.samples, self._stride = self.samples[::2], 2 * self._stride
                self.peaks = list(map(Peak.joined, self.peaks[::2], self.peaks[1::2]))
            self.samples.append((fix, truth))
            self.peaks.append(Peak())
        self.frames += 1
        if fix.position is None or fix.covariance is None:
            self.peaks[-1] = self.peaks[-1].joined(Peak(miss=(fix, truth)))
            return
        axes = 2 if math.isnan(truth.z) else 3
        gap = fix.position[:axes] - truth[:axes]
        self.errors.add(error := math.hypot(*gap))
        self.peaks[-1] = self.peaks[-1].joined(Peak(error, (fix, truth)))
        self._degraded += fix.status is Status.DEGRADED
        self._variance += fix.covariance[:axes, :axes].trace()
        self._with_height += axes == 3
        for size in range(2, axes + 1):
            self._inside[size] += _inside(gap[:size], fix.covariance[:size, :size])
        if fix.yaw is not None and not math.isnan(truth.yaw):
            self._headings.add(abs(math.degrees(math.remainder(fix.yaw - truth.yaw, math.tau))))

    def sampled_places(self) -> Array:
        """The fixed and the true position (N, 2, 3) of each sample that has a fix."""
        pairs = [(fix.position, true[:3]) for fix, true in self.samples if fix.position is not None]
        return np.array(pairs, float).reshape(-1, 2, 3)

    def summary(self) -> dict[str, Any]:
        """The figures, as docs/formats.md describes them."""
        fixed, tall = self.errors.count, self._with_height
        return {
            "frames": self.frames,
            "fixes": fixed,
            "degraded": self._degraded,
            "availability": fixed / max(self.frames, 1),
            "error_m": self.errors.summary(),
            "error_m_with_misses": self.errors.summary(self.frames - fixed),
            "claimed_rmse_m": math.sqrt(max(self._variance, 0) / fixed) if fixed else None,
            "ellipse_95_coverage": self._inside[2] / fixed if fixed else None,
            "ellipsoid_95_coverage": self._inside[3] / tall if tall else None,
            "heading_error_deg": self._headings.summary() if self._headings.count else None,
        }


def _inside(gap: Array, covariance: Array) -> bool:
    try:
        return bool(0 <= gap @ np.linalg.solve(covariance, gap) <= CHI_SQUARE_95[len(gap)])
    except np.linalg.LinAlgError:
        return False
