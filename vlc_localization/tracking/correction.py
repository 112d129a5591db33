"""Trying the raw readings of one frame on a track's filters: an iterated update, with a gate."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..estimation.hypotheses import doubt_cost
from ..estimation.problem import Problem
from ..estimation.readings import FAINT_SIGMAS, LIT_SIGMAS, Readings
from ..model.consistency import DECISIVE
from ..model.frame import Frame
from ..model.light_changes import GAIN_RANGE
from ..model.types import Array
from .bank import Bank, Update
from .lamps import Lamps
from .motion import Sensor
from .state import COMMON_GAIN, FASTEST_FADE, POSITION, PUSHED

GATE_SIGMAS = 3.7  # one good reading in 5,000 is set aside
_GATE = GATE_SIGMAS**2
# −2 log of the odds that a reading is wrong in each way, and stays so from frame to frame.
_EXCESS_COST, _SHADOW_COST, _HIDDEN_COST = 2 * _GATE, 9.0, 3.0
_HIDDEN_SIGMAS = 3.0  # noise alone lifts a hidden lamp over this once in 700 frames
_LEAST_WHITE = 0.1  # the share of a reading's variance that is new in each frame
_LEAST_GAIN, _MOST_GAIN = GAIN_RANGE[0] / 2, GAIN_RANGE[1] * 1.5  # beyond these, a track is lost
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
    residual: Array = _NONE  # after the update, in sigmas

    @property
    def is_calm(self) -> bool:
        """Whether the light was much as expected. A track takes no other frame."""
        return bool(self.used_ids) and self.surprise < DECISIVE


def tried(
    lamps: Lamps, evidence: Evidence, sensor_at: Callable[[Array], Sensor], guess: Array | None
) -> tuple[Trial, tuple[Array, Sensor]]:
    """`guess` is the photodiode's place to linearise at. Also gives that state, and its sensor."""
    bank, problem, leds = lamps.bank, evidence.problem, evidence.readings.leds
    site, level = problem.site, problem.level()[0]
    is_new_light = lamps.is_open
    slots = lamps.admit(leds, level)
    by_gain, by_error, constant = lamps.slopes(leds, slots)
    mean, held = bank.mean, slots >= 0
    start = mean.copy()
    first = sensor_at(start)
    if guess is not None:
        start[POSITION] += guess - first.value[:3]
        first = sensor_at(start)
    if is_new_light:
        # The filters share one linearisation. From far off, it would favour the loosest of them.
        place, gains = problem.unknowns.state_at(first.value[None, :3]), start @ by_gain + constant
        ratio = problem.signal().sum() / (
            problem.examined(place, np.exp(gains)).signal.sum() + 1e-300
        )
        start[COMMON_GAIN] += np.log(np.clip(ratio, GAIN_RANGE[0], 1 / GAIN_RANGE[0]))
    about, sensor, scale = start, first, evidence.scale
    hidden: Array | None = None
    update: Update | None = None
    for iteration in range(_MAX_ITERATIONS):
        state = problem.unknowns.state_at(sensor.value[None, :3])
        state[0, : site.axes], problem.normal[0] = sensor.value[: site.axes], sensor.value[3:]
        gains = np.exp(about @ by_gain + constant)
        (terms,), (due,), spread, (expected,) = problem.examined(state, gains)
        noise = 1.0 if spread is None else spread[0] ** -2
        white = scale * np.maximum(noise * (noise < 1), max(1 - evidence.repeats**2, _LEAST_WHITE))
        lasting = np.sqrt(scale * np.maximum(1 - noise, evidence.repeats) / white)
        weight = white**-0.5
        gradient = sensor.jacobian[: len(terms) - 1].T @ (terms[:-1] * weight)
        gradient += by_gain * (due * weight) + by_error * lasting
        residual = terms[-1] * weight - lasting * (about @ by_error)
        innovation = residual - (mean - about) @ gradient
        good = innovation**2 < _GATE
        if not good.all():
            if hidden is None:
                hidden = _hidden(bank, gradient, innovation, level, expected * problem.weight[0])
            good = _gated(bank, gradient, innovation, level, held, hidden)
        # Chosen by what they should read: to choose by what they do read would bias the track.
        bright = (expected * problem.weight[0] > LIT_SIGMAS) | (level > 2 * LIT_SIGMAS)
        used = good & held & bright & ~evidence.barred
        if not np.count_nonzero(used):
            break
        update = bank.updated(about, gradient[:, used], residual[used])
        step: Array = update.weights @ update.means - about
        residual -= step @ gradient
        moved = max(np.abs(sensor.jacobian @ step).max(), np.abs(step @ by_gain[:, used]).max())
        if moved < _LINEAR_RANGE or iteration == _MAX_ITERATIONS - 1:
            break
        # Only the light is linearised anew, for the reason in `Track._keep_unshown`.
        # Later steps are shorter, or they might hop across a valley for ever.
        step *= min(1, _LONGEST_STEP / moved, 2 / (iteration + 1))
        about, sensor = about + step, sensor._replace(value=sensor.value + sensor.jacobian @ step)
        update = None
    dark = ~good & (level < _HIDDEN_SIGMAS) & (residual < -GATE_SIGMAS)
    hidden = dark if hidden is None else hidden | dark
    odd, ids = ~good & ~hidden & (level > LIT_SIGMAS), problem.leds.ids
    wrong = np.where(innovation > 0, _EXCESS_COST, np.where(odd, _SHADOW_COST, _HIDDEN_COST))
    costs = np.where(good, np.minimum(innovation**2, _GATE), wrong) * ~(used | evidence.barred)
    cost, surprise = costs.sum() + np.log(white * np.ones(len(leds))).sum(), costs @ odd
    cost += 0.0 if spread is None else doubt_cost(spread[0])
    if update:
        cost, surprise = cost + update.cost, surprise + update.chi_square - np.count_nonzero(used)
    if not (
        problem.unknown_gain
        or _LEAST_GAIN < gains[used].min(initial=1) <= gains[used].max(initial=1) < _MOST_GAIN
    ):
        surprise += DECISIVE
    rejected = ids[(~good | evidence.barred) & (odd | hidden | bright)].tolist()
    # A gain that is unsure, as one that was only guessed, excuses a residual.
    residual /= np.sqrt(1 + (bank.weights @ bank.variances) @ by_gain * (due * weight) ** 2)
    named = tuple(ids[used].tolist()), (*rejected, *evidence.readings.rejected_ids)
    trial = Trial(*named, cost, surprise, update, used, hidden, odd, expected, residual * held)
    return trial, (start, first)


def _hidden(bank: Bank, gradient: Array, innovation: Array, level: Array, due: Array) -> Array:
    """Readings too dark for a gain, beside the rest, which no error of the pose explains."""
    by_pose, prior = gradient[:COMMON_GAIN], bank.covariances[PUSHED, :COMMON_GAIN, :COMMON_GAIN]
    variance = 1 + (by_pose * (prior @ by_pose)).sum(axis=0)
    least = GAIN_RANGE[0] * min(level.sum() / max(due.sum(), 1), 1) * due
    return (level < np.maximum(least, _HIDDEN_SIGMAS)) & (innovation < -np.sqrt(_GATE * variance))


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
