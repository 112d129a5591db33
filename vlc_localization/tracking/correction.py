"""Correcting the filters with the raw readings of one frame."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..estimation.problem import Problem, build_problem
from ..estimation.readings import LIT_SIGMAS, Readings
from ..model.attitude import Placement
from ..model.consistency import DECISIVE
from ..model.frame import Reason
from ..model.light_changes import GAIN_RANGE
from ..model.site import Site
from ..model.types import Array
from .bank import Bank, Update
from .errors import LAG, MOUNT, RobotError
from .gains import Gains
from .gate import GATE, gated, hidden_leds
from .motion import Sensor
from .state import FADING, PLACE, POSITION

_SHADOW_COST, _DARK_COST = 9.0, 3.0  # of a reading that is set aside for too little light, or none
_SWITCH_COST = -2 * math.log(1e-3)  # that a dimmer is turned just now
_USEFUL_SIGMAS = 4.0  # a fainter LED would pass the gate even if it were out
_LINEAR_RANGE = 0.04  # m, and log gain
_LONGEST_STEP = 0.5
_MAX_ITERATIONS = 8
_TILTS = np.eye(3, 2)
_ERROR_LENGTH, _ERROR_TIME = 0.1, 1.0  # m and s over which the model's error changes
_SETTLING_TIME = 2.0  # s at one place after which its bias is all in the estimate
_BIAS_SHARE = 0.5  # of one frame's covariance


class Correction(NamedTuple):
    """What a frame did to the filters."""

    used_ids: tuple[int, ...] = ()
    rejected_ids: tuple[int, ...] = ()
    misfit: float = 0.0  # −2 log likelihood, less what noise alone would give
    novelty: float = 1.0  # from 0 to 1: how far the model's error has changed since the last frame
    borrowed: Reason = Reason.NONE  # why the frame's own fix was taken whole, if it was

    @property
    def is_calm(self) -> bool:
        """Whether the light was much as the filters expected."""
        return bool(self.used_ids) and self.misfit < DECISIVE


class _Trial(NamedTuple):
    update: Update | None
    good: Array
    used: Array
    due: Array  # the signal that each LED should give, in sigmas
    excess: Array  # what it gave beyond that
    log_gain: Array
    gradient: Array  # (3, L), by position
    freedom: float

    @property
    def surprise(self) -> float:
        return self.update.misfit - self.freedom if self.update else 0.0


class Corrector:
    """An iterated Kalman update with a gate, which allows for model errors that repeat."""

    def __init__(self, bank: Bank, gains: Gains, site: Site, unknown_gain: bool) -> None:
        self._bank, self._gains, self._site = bank, gains, site
        self._gain_range = (0.01, 4.0) if unknown_gain else GAIN_RANGE
        # A scale under 1 undoes a fix's allowance for rivals, which the filters do not make.
        self._noise_factor = max(site.receiver.covariance_scale, 1.0) ** 0.5
        self._novelty, self._dwell, self._seconds = 1.0, 0.0, 0.0
        self.bias = np.zeros((3, 3))  # averaging at one place removes noise, and leaves this

    def pass_by(self, distance: float, seconds: float) -> None:
        self._novelty += distance / _ERROR_LENGTH + seconds / _ERROR_TIME
        self._dwell = (self._dwell + seconds) * math.exp(-distance / _ERROR_LENGTH)
        self._seconds += seconds

    def correct(
        self,
        readings: Readings,
        sensor_at: Callable[[Array], Sensor],
        guess: Array | None,
        may_learn: bool,
    ) -> Correction:
        """`guess` is where to linearise. Gains change only if `may_learn`."""
        leds, seconds = readings.leds, self._seconds
        if not len(leds):
            return Correction((), readings.rejected_ids)
        novelty, self._novelty, self._seconds = min(max(self._novelty, 1e-3), 1.0), 0.0, 0.0
        start = self._bank.mean
        sensor = sensor_at(start)
        placement = Placement(
            sensor.value[:3], sensor.value[3:], _TILTS, _TILTS * sensor.jacobian[3:].any()
        )
        problem = build_problem(self._site, [readings], [placement])
        level = problem.level()[0]
        self._gains.admit(leds, level)
        start, lit = self._bank.mean, level > LIT_SIGMAS
        if guess is not None:
            start[POSITION] += guess - sensor.value[:3]
            sensor = sensor_at(start)
        if not may_learn:
            self._bank.weights = self._bank.weights * np.where(FADING, 1e-30, 1)
            self._bank.weights /= self._bank.weights.sum()
        trial = self._tried(problem, leds, start, sensor, novelty)
        odd = ~trial.good & lit & self._gains.holds(leds) & may_learn
        if np.count_nonzero(odd):
            odd &= self._is_a_gain(problem, trial)
        changed, to_beat = self._gains.changed(leds, odd, lit, seconds), math.inf
        if may_learn and not changed.size and trial.surprise > DECISIVE + _SWITCH_COST:
            # Each reading has passed the gate, yet together they fit nowhere near.
            changed, to_beat = self._gains.held, trial.surprise - _SWITCH_COST
        if changed.size:
            undo = self._gains.reopen(changed)
            again = self._tried(problem, leds, start, sensor, novelty, lit & ~trial.good & ~odd)
            trial = again if again.update and again.surprise < to_beat else (undo() or trial)
        update, good, used, due, excess, _, gradient, _ = trial
        if update:
            self._bank.accept(update)
            if any(self._is_unshown(error, sensor) for error in (MOUNT, LAG)):
                self._keep_unshown(start, sensor, sensor_at(self._bank.mean))
            share = _BIAS_SHARE * (1 - math.exp(-self._dwell / _SETTLING_TIME)) ** 3
            if share > 1e-3 or self.bias.any():
                self.bias = (
                    (share > 1e-3)
                    * share
                    * np.linalg.inv((gradient * used) @ gradient.T + np.eye(3) / 0.1**2)
                )
                self.bias[self._site.axes :] = 0
        rejected = ~good & (lit | (due**2 > GATE))
        misfit = trial.surprise
        if np.count_nonzero(rejected):
            costs = np.where(excess > 0, 2 * GATE, np.where(lit, _SHADOW_COST, _DARK_COST))
            misfit += novelty * costs[rejected].sum()
        ids = problem.leds.ids
        rejected_ids = (*ids[rejected].tolist(), *readings.rejected_ids)
        return Correction(tuple(ids[used].tolist()), rejected_ids, misfit, novelty)

    def _is_unshown(self, error: RobotError, sensor: Sensor) -> bool:
        index = PLACE[error].start
        return bool(sensor.jacobian[:2, index].any()) and self._bank.sigma(index) > error.notable

    def _keep_unshown(self, about: Array, before: Sensor, after: Sensor) -> None:
        """Keep what is known of the photodiode as the readings gave it, under the new estimate.

        Else each correction would pass for a change of course, which shows the lag and the mount.
        """
        bank = self._bank
        measured = before.value[:3] + before.jacobian[:3] @ (bank.mean - about)
        bank.means[:, :2] += (measured - after.value[:3])[:2]
        bank.transform(POSITION, np.eye(3, bank.size) + (before.jacobian - after.jacobian)[:3])

    def _is_a_gain(self, problem: Problem, trial: _Trial) -> Array:
        """Which readings a lamp could give by being dimmed or brightened."""
        due = problem.target[0] - trial.excess * self._noise_factor
        if relative := self._site.receiver.relative_noise:
            due = np.sinh(due * relative) / relative
        due = due - problem.leds.offset * problem.weight[0]
        gain = np.exp(trial.log_gain) * problem.level()[0] / np.maximum(due, 1e-9)
        return (gain > self._gain_range[0]) & (gain < self._gain_range[1])

    def _tried(
        self,
        problem: Problem,
        leds: Array,
        about: Array,
        sensor: Sensor,
        novelty: float,
        barred: Array | None = None,
    ) -> _Trial:
        bank, site, level = self._bank, self._site, problem.level()[0]
        by_state, constant = self._gains.slope(leds)
        held = self._gains.holds(leds) if barred is None else self._gains.holds(leds) & ~barred
        # The part of the noise that grows with the signal is model error, and it repeats.
        repeating = (site.receiver.relative_noise * problem.rss[0] * problem.weight[0]) ** 2
        worth, first = np.sqrt((1 + repeating) / (1 + repeating / novelty)), None
        for _ in range(_MAX_ITERATIONS):
            state, log_gain = (
                problem.unknowns.state_at(sensor.value[None, :3]),
                about @ by_state + constant,
            )
            state[0, : site.axes], problem.normal[0] = sensor.value[: site.axes], sensor.value[3:]
            terms, by_gain = problem.linearised_with(state, np.exp(log_gain))
            terms, due = terms[0] / self._noise_factor, by_gain[0]
            gradient = sensor.jacobian[: len(terms) - 1].T @ terms[:-1]
            gradient += by_state * (due / self._noise_factor)
            residual = terms[-1]
            innovation = residual - (bank.mean - about) @ gradient
            if first is None:
                hidden = hidden_leds(bank, gradient, innovation, level)
            good = gated(bank, gradient, innovation, level, held, hidden)
            # Chosen by what they should read: to choose by what they do read would bias the track.
            used = good & held & ((due > _USEFUL_SIGMAS) | (level > 2 * _USEFUL_SIGMAS))
            if barred is not None:
                good &= ~barred
            trial = _Trial(None, good, used, due, residual, log_gain, terms[:3], worth**2 @ used)
            first = first or trial
            if not np.count_nonzero(used):
                return trial
            update = bank.updated(about, (gradient * worth)[:, used], (residual * worth)[used])
            step: Array = update.weights @ update.means - about
            moved = max(
                np.abs(sensor.jacobian @ step).max(), np.abs(step @ by_state[:, used]).max()
            )
            if moved < _LINEAR_RANGE:
                return trial._replace(update=update)
            # Only the light is linearised anew, for the reason in `_keep_unshown`.
            step *= min(1, _LONGEST_STEP / moved)
            about, sensor = (
                about + step,
                sensor._replace(value=sensor.value + sensor.jacobian @ step),
            )
        assert first
        return first._replace(good=first.good & False, used=first.good & False)
