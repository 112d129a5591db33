"""Fits the integrity monitor's weights on random drives, and writes them into the package.

Usage: python -m benchmarks.scoreboard.fit [DRIVES]

Each sign adds a sigma in proportion to how far it is over a threshold. The thresholds and slopes
minimise the price of wrong poses, plus the share of good poses that are made too wide to use.
"""

import math
import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit
from scipy.stats import chi2

from vlc_localization.model.health import Health
from vlc_localization.model.types import Array
from vlc_localization.tracking import integrity_weights
from vlc_localization.tracking.integrity import MAX_SIGN_SIGMA, NAMES, Weights, scales_of

from ..following import started
from ..judging import ASKEW_DEG, FAR, UNLIKELY
from .families import SHARES, drawn
from .scores import USABLE_SIGMA, USABLE_YAW_SIGMA
from .traces import Trace, trace_of

_PRICE = 20.0  # of a wrong pose, in good poses that are made too wide
_WIDTH_PRICE = 0.5  # of a metre or a radian of sigma, so that nothing is added for no reason
_SLOPE_UNIT = 0.1  # m that a sign adds when it is high
_SIGN_PRICE, _MIN_SLOPE = 2e-3, 0.1  # of a slope in that unit, so that few are kept
_MARGIN = 0.9  # of the 99.9 % bound, within which an error should lie
_SOFTNESS = 0.12  # of both verdicts, in the log of the sigma
_USUAL = 0.9  # the quantile of a sign on sound drives
_FRAME_STRIDE = 2


class Sample(NamedTuple):
    """Of one drive: the filter's own poses, and the monitor's signs (N, NAMES)."""

    trace: Trace
    signs: Array


class Problem(NamedTuple):
    """For each frame. An error counts only where it is large enough to make a pose wrong."""

    signs: Array  # (N, NAMES)
    squared_errors: Array  # (N, axes), along the axes of the filter's own covariance
    variances: Array  # (N, axes)
    is_far: Array
    could_be_used: Array
    usable_variance: float  # over all axes


def sampled(job: tuple[str, int]) -> Sample:
    drive = drawn(*job)
    pipeline, poses, signs = started(drive.site, Health(), drive.earlier), [], []
    monitor = pipeline.tracker.monitor
    monitor.position_weights = monitor.heading_weights = Weights.of({})
    for record in drive.records:
        poses.append(pipeline.process_live(record)[1])
        signs.append(monitor.signs.copy())
    blank = np.zeros(len(poses))
    return Sample(trace_of(drive, poses, blank > 0, blank), np.array(signs))


def problems(samples: Sequence[Sample]) -> tuple[Problem, Problem]:
    """For the position, and for the heading."""
    columns = [(s.trace.error, s.trace.covariance, s.trace.yaw_variance, s.signs) for s in samples]
    pooled = [np.concatenate(column)[::_FRAME_STRIDE] for column in zip(*columns, strict=True)]
    error, covariance, yaw_variance, signs = (each[np.isfinite(pooled[0][:, 0])] for each in pooled)
    variances, axes = np.linalg.eigh(covariance)
    along = np.einsum("ni,nij->nj", error[:, :2], axes)
    is_far = np.hypot(*along.T) > FAR
    is_askew = np.abs(error[:, 2]) > math.radians(ASKEW_DEG)
    is_usable = ~is_far & (variances.sum(axis=1) < USABLE_SIGMA**2)
    is_usable &= yaw_variance < USABLE_YAW_SIGMA**2
    turns = error[:, 2:] ** 2, yaw_variance[:, None]
    return (
        Problem(signs, along**2, variances, is_far, is_usable, USABLE_SIGMA**2),
        Problem(signs, *turns, is_askew, is_usable & ~is_askew, USABLE_YAW_SIGMA**2),
    )


def loss(problem: Problem, added: Array) -> tuple[float, Array]:
    """The mean loss under added sigmas (N,), and its slope by each."""
    variances, axes = problem.variances + added[:, None] ** 2, problem.variances.shape[1]
    square = (problem.squared_errors / variances).sum(axis=1) + 1e-12
    excess = np.log(square / (_MARGIN**2 * chi2.ppf(UNLIKELY, axes))) / 2
    wrong = problem.is_far * expit(excess / _SOFTNESS)
    by_excess = -added * (problem.squared_errors / variances**2).sum(axis=1) / square
    total = variances.sum(axis=1)
    wide = problem.could_be_used * expit(np.log(total / problem.usable_variance) / 2 / _SOFTNESS)
    # The verdict on a pose that is far out has no slope, so its distance has a price too.
    beyond = problem.is_far * np.maximum(excess, 0)
    losses = _PRICE * (wrong + beyond / 4) + wide + _WIDTH_PRICE * added
    slopes = _PRICE * (wrong * (1 - wrong) / _SOFTNESS + (beyond > 0) / 4) * by_excess
    slopes += wide * (1 - wide) / _SOFTNESS * axes * added / total + _WIDTH_PRICE
    return losses.mean(), slopes / len(added)


def fitted(problem: Problem, usual: Array) -> dict[str, tuple[float, ...]]:
    """The threshold and the three slopes of each sign that is worth its price.

    No threshold is under its sign's `usual` value (NAMES,).
    """
    signs, scales, count = problem.signs, scales_of(problem.signs), len(NAMES)
    # The optimiser works in units of each sign's and each product's high values.
    high = np.quantile(signs[:, :, None] * scales[:, None], 0.99, axis=0).clip(1e-3)
    units = np.column_stack([high[:, 0], _SLOPE_UNIT / high])

    def objective(values: Array) -> tuple[float, Array]:
        values = values.reshape(units.shape)
        weights = values * units
        over, steepness = np.maximum(signs - weights[:, 0], 0), scales @ weights[:, 1:].T
        sigmas = over * steepness
        value, by_added = loss(problem, np.minimum(sigmas, MAX_SIGN_SIGMA).sum(axis=1))
        over *= sigmas < MAX_SIGN_SIGMA  # beyond that, no weight has any effect
        by_thresholds = -by_added @ (steepness * (over > 0))
        gradient = np.column_stack([by_thresholds, over.T @ (scales * by_added[:, None])]) * units
        gradient[:, 1:] += _SIGN_PRICE
        return value + _SIGN_PRICE * values[:, 1:].sum(), gradient.ravel()

    start = np.tile([0.02, 0.2, 0.2, 0.2], count)
    lowest = (usual / units[:, 0]).clip(0, 1)
    bounds = [bound for least in lowest for bound in [(least, 1), *[(0, None)] * 3]]
    found = minimize(objective, start, jac=True, bounds=bounds, options={"maxiter": 600})
    values = found.x.reshape(units.shape)
    values[:, 1:] *= values[:, 1:] > _MIN_SLOPE
    rows = zip(NAMES, values * units, strict=True)
    return {
        name: tuple(float(f"{round(each, 4):.2g}") for each in row)
        for name, row in rows
        if row[1:].any()
    }


def write_weights(samples: Sequence[Sample], sound: Sequence[Sample]) -> None:
    """The monitor should add nothing on most frames of the `sound` drives."""
    usual = np.quantile(np.concatenate([each.signs for each in sound]), _USUAL, axis=0)
    lines = [
        '"""For each sign of strain: its threshold, and the sigma that each unit beyond it adds.',
        "",
        "That sigma has three parts: one outright, one for each metre of the filter's own sigma,",
        "and one for each metre to a second hypothesis.",
        f"`python -m benchmarks.scoreboard.fit` wrote this file, from {len(samples):,} drives.",
        '"""',
    ]
    names = "POSITION_WEIGHTS", "HEADING_WEIGHTS"
    for name, unit, problem in zip(names, ("m", "rad"), problems(samples), strict=True):
        lines += ["", f"{name}: dict[str, tuple[float, ...]] = {{  # {unit}"]
        lines += [f'    "{sign}": {weights},' for sign, weights in fitted(problem, usual).items()]
        lines += ["}"]
    Path(integrity_weights.__file__).write_text("\n".join(lines) + "\n")


def main(drives: int = 2000) -> None:
    jobs = [
        (family, seed) for family, share in SHARES.items() for seed in range(round(share * drives))
    ]
    with ProcessPoolExecutor() as pool:
        samples = list(pool.map(sampled, jobs, chunksize=4))
    sound = [each for (family, _), each in zip(jobs, samples, strict=True) if family == "sound"]
    write_weights(samples, sound)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
