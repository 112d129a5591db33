"""Trying the raw readings of one frame on a track's filters: an iterated update, with a gate."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..estimation.problem import Problem
from ..estimation.readings import FAINT_SIGMAS, LIT_SIGMAS, Readings
from ..model.channel import Light
from ..model.consistency import DECISIVE
from ..model.frame import Frame
from ..model.light_changes import GAIN_RANGE
from ..model.types import Array
from .bank import Bank, Update
from .lamps import Lamps
from .motion import Sensor
from .state import COMMON_GAIN, FASTEST_FADE, PUSHED

GATE_SIGMAS = 3.7  # one good reading in 5,000 is set aside
_GATE = GATE_SIGMAS**2
# −2 log of the odds that a reading is wrong in each way, and stays so from frame to frame.
_EXCESS_COST, _SHADOW_COST, _HIDDEN_COST = 2 * _GATE, 9.0, 3.0
_MOST_A_VAP = 0.6 * DECISIVE  # any one may be at fault, which is no change of the light
_HIDDEN_SIGMAS = 3.0  # noise alone lifts a hidden lamp over this once in 700 frames
_LEAST_WHITE = 0.1  # the share of a reading's variance that is new in each frame
_GAINS = GAIN_RANGE[0] / 2, GAIN_RANGE[1] * 1.5  # beyond these, a track is lost
_LINEAR_RANGE, _LONGEST_STEP = 0.04, 0.5  # m, and log gain
_MAX_ITERATIONS = 8
_NONE = np.zeros(0, bool)


class Sight(NamedTuple):
    """A frame, and those of its readings that can be used."""

    frame: Frame
    readings: Readings


class Evidence(NamedTuple):
    """A frame as each track gets it."""

    frame: Frame
    readings: Readings
    problem: Problem  # of one row, with the site's doubt and no gains
    barred: Array  # (L,): readings that are tested, and not used
    repeats: float  # as in `Misfit`
    scale: float  # on each reading's variance
    seconds: float  # since the frame before
    related: bool  # it follows from the frame before, and is not from anywhere


class Trial(NamedTuple):
    """What a frame would do to the filters. The arrays are (L,), over its readings."""

    used_ids: tuple[int, ...] = ()
    rejected_ids: tuple[int, ...] = ()
    cost: float = 0.0  # −2 log likelihood, to compare tracks by
    surprise: float = 0.0  # the part of it beyond noise that other gains might explain
    update: Update | None = None
    used: Array = _NONE
    hidden: Array = _NONE  # too dark for any gain
    odd: Array = _NONE  # lit, and at odds with the rest
    expected: Array = _NONE  # the signal
    gains: Array = _NONE  # that are in it
    residual: Array = _NONE  # after the update, in sigmas

    @property
    def is_calm(self) -> bool:
        """Whether the light was much as expected. A track takes no other frame."""
        return bool(self.used_ids) and self.surprise < DECISIVE


def tried(lamps: Lamps, evidence: Evidence, sensor: Sensor, guess: Array | None) -> Trial:
    """`sensor` is at the filters' mean. `guess` is a better place of it to linearise at."""
    bank, problem, is_new_light = lamps.bank, evidence.problem, lamps.is_vague
    level, weight = problem.level()[0], problem.weight[0]
    slots = lamps.admit(evidence.readings.leds, level)
    slopes, mean, held = lamps.slopes(evidence.readings.leds, slots), bank.mean, slots >= 0
    step, usable = np.zeros(len(mean)), held & ~evidence.barred
    if guess is not None:
        step[: len(guess)] = guess - sensor.value[: len(guess)]
    if is_new_light:
        # The filters share one linearisation. From far off, it would favour the loosest of them.
        due = _linearised(evidence, slopes, sensor, mean, step).expected.sum() + 1e-300
        step[COMMON_GAIN] = np.log(np.clip(problem.signal().sum() / due, *_GAINS))
    hidden, update = None, None
    for iteration in range(_MAX_ITERATIONS):
        # Only the light is linearised anew, for the reason in `Track._keep_unshown`.
        gradient, innovation, expected, gains, cost = _linearised(
            evidence, slopes, sensor, mean, step
        )
        good = innovation * innovation < _GATE
        if np.count_nonzero(good) < len(good):
            if hidden is None:
                hidden = _hidden(bank, gradient, innovation, level, expected * weight)
                hidden |= ~good & _shaded(problem, sensor, level, expected * weight)
            good = _gated(bank, gradient, innovation, level, held, hidden)
        # Chosen by what they should read: to choose by what they do read would bias the track.
        bright = np.maximum(expected * weight, level / 2) > LIT_SIGMAS
        used = good & usable & bright
        if not np.count_nonzero(used):
            update, residual = None, innovation
            break
        update = bank.updated(mean, gradient[:, used], innovation[used])
        change: Array = update.weights.dot(update.means) - mean
        residual, further = innovation - change.dot(gradient), change - step
        moves = sensor.jacobian.dot(further).tolist() + further.dot(slopes[0])[used].tolist()
        moved = max(map(abs, moves))
        if moved < _LINEAR_RANGE:
            break
        # Later steps are shorter, or they might hop across a valley for ever.
        step += further * min(1, _LONGEST_STEP / moved, 2 / (iteration + 1))
    ids, rejected, surprise = problem.leds.ids, evidence.readings.rejected_ids, 0.0
    costs, unused = np.minimum(innovation * innovation, _GATE), ~(used | evidence.barred)
    odd = dark = ~good
    if hidden is not None or np.count_nonzero(evidence.barred):
        dark = ~good & (level < _HIDDEN_SIGMAS) & (residual < -GATE_SIGMAS)
        dark |= False if hidden is None else hidden
        odd = ~good & ~dark & (level > LIT_SIGMAS)
        wrong = np.where(innovation > 0, _EXCESS_COST, np.where(odd, _SHADOW_COST, _HIDDEN_COST))
        costs = np.where(good, costs, wrong)
        by_vap = np.bincount(problem.leds.vap, costs * (odd & unused))
        # With no motion to check it by, a frame with a fault must teach no gains.
        surprise = np.minimum(by_vap, _MOST_A_VAP if evidence.related else np.inf).sum()
        rejected = (*ids[(~good | evidence.barred) & (odd | dark | bright)].tolist(), *rejected)
    cost += costs.dot(unused)
    if update:
        known = gains[used].tolist()
        absurd = not (problem.unknown_gain or _GAINS[0] < min(known) <= max(known) < _GAINS[1])
        cost += update.cost
        surprise += update.chi_square - len(known) + DECISIVE * absurd
    # A gain that is unsure, as one that was only guessed, excuses a residual.
    lamp = slice(COMMON_GAIN, lamps.first_error)
    unsure = bank.weights.dot(bank.variances[:, lamp]).dot(gradient[lamp] ** 2)
    named, residual = (tuple(ids[used].tolist()), rejected), residual * held / np.sqrt(1 + unsure)
    return Trial(*named, cost, surprise, update, used, dark, odd, expected, gains, residual)


class _Linear(NamedTuple):
    """Readings in sigmas of their white noise, against the filters' mean."""

    gradient: Array  # (N, L)
    innovation: Array
    expected: Array
    gains: Array
    cost: float  # of that choice of units


def _linearised(
    evidence: Evidence, slopes: tuple[Array, Array, Array], sensor: Sensor, mean: Array, step: Array
) -> _Linear:
    """With the light taken at a `step` from the mean."""
    problem, (by_gain, by_error, constant), repeats = evidence.problem, slopes, evidence.repeats
    place, about = sensor.value + sensor.jacobian.dot(step), mean + step
    state, gains = np.zeros((1, len(problem.unknowns.prior))), np.exp(about.dot(by_gain) + constant)
    state[0, :3], problem.normal[0] = place[:3], place[3:]
    (terms,), (due,), spread, (expected,) = problem.examined(state, gains)
    white: Any = max(1 - repeats**2, _LEAST_WHITE)
    lasting: Any = repeats
    cost = len(due) * math.log(white)
    if spread is not None:
        noise = spread[0] ** -2
        white, lasting = np.maximum(noise, white), np.maximum(1 - noise, repeats)
        cost = float(np.log(white / noise).sum())
    weight, by_error = (evidence.scale * white) ** -0.5, by_error * (lasting / white) ** 0.5
    gradient = (sensor.jacobian[: len(terms) - 1].T.dot(terms[:-1]) + by_gain * due) * weight
    innovation = terms[-1] * weight + step.dot(gradient) - mean.dot(by_error)
    return _Linear(gradient + by_error, innovation, expected, gains, cost)


def _hidden(bank: Bank, gradient: Array, innovation: Array, level: Array, due: Array) -> Array:
    """Readings too dark for a gain, beside the rest, which no error of the pose explains."""
    by_pose, prior = gradient[:COMMON_GAIN], bank.covariances[PUSHED, :COMMON_GAIN, :COMMON_GAIN]
    variance = 1 + (by_pose * (prior @ by_pose)).sum(axis=0)
    least = GAIN_RANGE[0] * min(level.sum() / max(due.sum(), 1), 1) * due
    return (level < np.maximum(least, _HIDDEN_SIGMAS)) & (innovation < -np.sqrt(_GATE * variance))


def _shaded(problem: Problem, sensor: Sensor, level: Array, due: Array) -> Array:
    """Readings that are just what walls reflect. In a building, no shadow is black."""
    if problem.leds.building is None or not np.count_nonzero(lit := due > LIT_SIGMAS):
        return np.zeros(len(level), bool)
    light = Light(problem.leds, problem.site.receiver, *np.split(sensor.value, 2))
    dimming = min(((level[lit] - _HIDDEN_SIGMAS) / due[lit]).max(), 1.0)  # of all lamps, at least
    return level < due * light.shaded_share * dimming


def _gated(
    bank: Bank, gradient: Array, innovation: Array, level: Array, held: Array, hidden: Array
) -> Array:
    """Drop the worst reading until the rest agree with each other and with the loosest filters."""
    prior = bank.covariances[PUSHED] + bank.covariances[FASTEST_FADE]
    some = (held & ~hidden).nonzero()[0]
    slopes = gradient[:, some]
    good, dark = (innovation**2 < 4 * _GATE) & ~hidden, level[some] < FAINT_SIGMAS
    precision = np.linalg.inv(slopes.T @ prior @ slopes + np.eye(len(some)))
    kept, innovation = np.ones(len(some), bool), innovation[some]
    while kept.any():
        surprise = (precision @ innovation) ** 2 / np.maximum(precision.diagonal(), 1e-12) * kept
        if surprise.max() < _GATE:
            break
        # An LED that reads no light at all is the likelier culprit.
        worst = (surprise * np.where(dark & (surprise > _GATE), 1e6, 1)).argmax()
        kept[worst] = False
        precision -= np.outer(precision[worst], precision[worst]) / precision[worst, worst]
    # With several lamps out, the faint ones may be out too, and would pass the gate.
    several = np.count_nonzero(dark & ~kept) + np.count_nonzero(hidden) > 1
    good[some] = kept & ~dark if several else kept
    return good
