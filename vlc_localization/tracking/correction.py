"""Correcting the filters with the raw readings of one frame."""

from typing import NamedTuple

import numpy as np

from ..estimation.problem import GAIN_RANGE, Problem, build_problem
from ..estimation.readings import LIT_SIGMAS, Readings
from ..model.attitude import Placement, heading_jacobian
from ..model.noise import whitened
from ..model.site import Site
from ..model.types import Array
from .filter_bank import GAIN, HEADING, POSITION, SIZE, FilterBank

_GATE_SIGMAS = 3.7
_DARK_SIGMAS = 2.0
_USEFUL_SIGMAS = 4.0  # a fainter LED would pass the gate even if it were out
_LINEAR_RANGE = 0.03  # m
_LONGEST_STEP = 0.5  # m
_MAX_ITERATIONS = 6


class Correction(NamedTuple):
    """What a frame did to the filters."""

    used_ids: tuple[int, ...]
    rejected_ids: tuple[int, ...]
    rejected_vaps: int
    too_bright: bool  # a rejected LED read far more than it should
    contradicted: bool  # most of the lit LEDs were rejected
    fisher: Array  # (3, 3): what this frame alone says of position
    misfit: float  # −2 log likelihood, less what noise alone would give


def to_photodiode(mount: Array) -> Array:
    """The matrix (3, 9) that takes a state to the photodiode, but for the mount's height."""
    matrix = np.eye(3, SIZE)
    matrix[:2, HEADING] = heading_jacobian(mount)
    return matrix


def correct(
    bank: FilterBank,
    site: Site,
    readings: Readings,
    mount: Array,
    novelty: float,
    guess: Array | None,
    unknown_gain: bool,
) -> Correction:
    """An iterated Kalman update with gating.

    `mount` (2, 3) is the photodiode's offset and normal on the levelled base. `novelty`, 0 to 1,
    is how far the model's error has changed since the last frame. `guess` is where to linearise.
    """
    about = bank.weights @ bank.means
    if guess is not None:
        about[POSITION] += guess - _photodiode(about, mount)
    for _ in range(_MAX_ITERATIONS):
        problem, gradient, residual = _linearised(site, readings, mount, about, unknown_gain)
        level = problem.level()[0]
        dark = whitened(problem.leds.offset, problem.weight[0], site.receiver.relative_noise)
        due = problem.target[0] - dark - residual * _noise_factor(site)
        good = _gated(bank, gradient, residual - (bank.means[-1] - about) @ gradient, level)
        # The part of the noise that grows with the signal is model error, and it repeats.
        repeating = (site.receiver.relative_noise * problem.rss[0] * problem.weight[0]) ** 2
        # Chosen by what they should read: to choose by what they do read would bias the track.
        used = good & (due > _USEFUL_SIGMAS)
        worth = used * np.sqrt((1 + repeating) / (1 + repeating / novelty))
        result = bank.updated(about, gradient * worth, residual * worth)
        step = result.weights @ result.means - about
        moved = max(np.abs(to_photodiode(mount[0]) @ step).max(), abs(step[GAIN]))
        moved = max(moved, np.abs(heading_jacobian(mount[1]) @ step[HEADING]).max())
        if moved < _LINEAR_RANGE:
            break
        about = about + step * min(1, _LONGEST_STEP / moved)
    else:
        good[:] = used[:] = False
    lit, ids = level > LIT_SIGMAS, problem.leds.ids
    if np.count_nonzero(used):
        bank.accept(result)
    rejected = ~good & (lit | (np.abs(residual) > _GATE_SIGMAS))
    informative = gradient[POSITION] * used
    misfit = result.misfit - worth @ worth if np.count_nonzero(used) else 0.0
    return Correction(
        tuple(ids[used].tolist()),
        tuple(ids[rejected].tolist()),
        len(set(problem.leds.vap[rejected].tolist())),
        bool(np.count_nonzero(rejected & (residual > np.maximum(0.3 * due, 2 * _GATE_SIGMAS)))),
        bool(np.count_nonzero(lit & ~good) > np.count_nonzero(lit & good)),
        informative @ informative.T,
        misfit + novelty * _GATE_SIGMAS**2 * np.count_nonzero(rejected),
    )


def _noise_factor(site: Site) -> float:
    # A scale under 1 undoes a fix's allowance for rivals, which the filters do not make.
    return max(site.receiver.covariance_scale, 1.0) ** 0.5


def _photodiode(state: Array, mount: Array) -> Array:
    return to_photodiode(mount[0]) @ state + [0.0, 0.0, mount[0, 2]]


def _linearised(
    site: Site, readings: Readings, mount: Array, about: Array, unknown_gain: bool
) -> tuple[Problem, Array, Array]:
    """The whitened gradient (9, L) and residual (L,) at a state of the filters."""
    by_heading = np.zeros((3, 2))
    by_heading[:2] = heading_jacobian(mount[1])
    normal = by_heading @ about[HEADING] + [0.0, 0.0, mount[1, 2]]
    placement = Placement(mount[0], normal, by_heading, by_heading)
    problem = build_problem(site, [readings], [placement], unknown_gain)
    state = np.zeros((1, len(problem.unknowns.prior)))
    state[0, :3] = _photodiode(about, mount)
    if site.axes == 2:
        state[0, 2] = site.bounds[0, 2]
    if unknown_gain:
        state[0, -1] = about[GAIN].clip(*np.log(GAIN_RANGE))
    terms = problem.linearised(state)[0] / _noise_factor(site)
    gradient = to_photodiode(mount[0]).T @ terms[:3]
    if problem.unknowns.tilt:
        gradient[HEADING] += terms[3:5]
    if unknown_gain:
        gradient[GAIN] = terms[-2]
    return problem, gradient, terms[-1]


def _gated(bank: FilterBank, gradient: Array, innovation: Array, level: Array) -> Array:
    """Drop the worst reading until the rest agree with each other and with the loosest filter."""
    prior, good = bank.covariances[-1], np.ones(len(level), bool)
    dark = level < _DARK_SIGMAS
    while good.any():
        kept = gradient * good
        influence = np.linalg.solve(np.eye(SIZE) + prior @ kept @ kept.T, prior @ kept)
        left = (innovation - (influence @ innovation) @ gradient) * good
        surprise = left**2 / np.maximum(1 - (influence * kept).sum(axis=0), 1e-9)
        if surprise.max() < _GATE_SIGMAS**2:
            break
        good[surprise.argmax()] = False
        if np.count_nonzero(dark & ~good) > 1:
            # With several lamps out, the faint ones may be out too, and would pass the gate.
            good &= ~dark
    return good
