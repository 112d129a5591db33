"""A lock-in amplifier for every tone at once, which learns the lamps' clocks and waves."""

from typing import NamedTuple

import numpy as np

from ..model.types import Array
from .association import Association
from .block_fit import PADDING, BlockFit, Solution
from .clipping import is_distorted
from .clocks import LIT_SIGMAS, Clocks, Correction
from .interference import Interference
from .waveforms import ORDERS, Waveforms

_MAX_FITS = 4
_MEMORY = 0.1  # weight of the newest block in the usual noise
_BURST = 2.0  # noise over this many times its usual variance is a burst
_SPIKE = (3.5 / 0.6745) ** 2  # 3.5 sigmas, over the median square
_MIN_UNABSORBED = 0.15  # of a harmonic, for it to be measured in the residual
_SLIP = 0.05  # rad by which lost samples turn a phase, at least
_REFRESH_PERIOD = 16  # blocks, once the waves are known
_LINE_SHAPE = np.sinc(np.arange(-4 * PADDING, 4 * PADDING + 1) / PADDING) ** 2  # of a line's power


class Amplitudes(NamedTuple):
    value: Array  # (L,), in the samples' unit
    variance: Array  # (L,)
    is_distorted: bool


class _Fit(NamedTuple):
    solution: Solution
    turn: Array  # (L,): rad from the predicted phases to those at which it was fitted
    phasor: Array  # (L,), relative to the predicted phases
    correction: Correction


class LockIn:
    """Reads blocks of `size` samples, at the frequencies that `association` gives the lamps."""

    def __init__(
        self,
        association: Association,
        interference: Interference,
        sample_rate: float,
        size: int,
        clock_ppm: float,
    ) -> None:
        tones, seconds = association.hertz, size / sample_rate
        self._association, self._seconds, self._size = association, seconds, size
        self.clocks = Clocks(tones * seconds, seconds, clock_ppm)
        self._waves = Waveforms(tones / sample_rate, seconds)
        self._fit = BlockFit(tones, sample_rate, size, 1 + association.shared_error[0])
        self.retune(interference, np.zeros(len(tones), bool), np.inf)
        self._usual_noise = np.full(len(tones), np.inf)
        self._last_amplitude = np.zeros(len(tones))
        self._since_refresh, self._new_information = 0, np.zeros(len(tones))

    @property
    def hertz(self) -> Array:
        """The frequency (L,) at which each clock is followed."""
        return self.clocks.speed / (2 * np.pi * self._seconds)

    def retune(self, interference: Interference, lit: Array, lost_lock_hz: float) -> None:
        """Follow a new search. A clock that is `lost_lock_hz` from its line starts again."""
        association = self._association
        fitted, self._covered = interference.is_fitted, interference.covered
        # A lit tone that the search missed may lie on a lamp's harmonic, and is left where it is.
        # But beside interference, its clock may have locked onto that.
        bins = np.abs(interference.hertz[fitted, None] - self.hertz) * self._seconds
        is_locked = lit & ~self._covered & (bins > 1).all(axis=0)
        tones = np.where(is_locked & ~association.has_line, self.hertz, association.hertz)
        moved = np.abs(tones - self.hertz) > lost_lock_hz
        self.clocks.retune(tones * self._seconds, moved, association.has_crystals)
        # A faint tone shows its frequency better in a long search than from block to block.
        needs_search = association.has_line & (moved | ~is_locked)
        self.clocks.observe_nominal(needs_search, 2 * association.sigma * self._seconds)

        self._fit.unfitted = association.unfitted
        if moved.any():
            self._fit.retune(tones, moved)
        self._fit.set_interference(interference.hertz[fitted], interference.amplitude[fitted])
        self._unfitted_power = self._power_spectrum(
            interference.hertz * PADDING * self._seconds, ~fitted * interference.amplitude**2 / 2
        )
        self._waves.discount(~(moved | self._covered)[:, None])

    def read(self, samples: Array) -> Amplitudes | None:
        """Read the next block. None if samples were lost in it, which breaks every tone at once."""
        clocks = self.clocks
        clocks.advance()
        solution, turn, phasor, correction = self._iterated_fit(samples)
        has_lost_samples = self._has_lost_samples(solution, phasor)
        noise = self._noise(solution.noise)
        # The usual noise follows a fall at once, and a rise slowly, so a burst leaves it alone.
        usual = self._usual_noise = np.minimum(self._usual_noise, 3 * solution.noise)
        usual += _MEMORY * (np.minimum(solution.noise, 4 * usual) - usual)
        if has_lost_samples:
            clocks.forget_phase()
            return None

        # A faint tone is projected on the phase that earlier blocks gave. This block's noise
        # has no part in that phase, so a dark lamp reads zero on average.
        value = (phasor * np.exp(-1j * correction.turn * correction.lit)).real
        fitted_at, speed = clocks.phase + turn, clocks.speed
        clocks.correct(phasor, correction)
        self._fit.learn(solution)
        of_harmonics = self._learn_waves(solution, fitted_at, speed, correction.turn - turn)
        self._last_amplitude = value * ~self._covered
        distorted = is_distorted(
            solution.phasor * np.exp(1j * fitted_at),
            speed * (PADDING / (2 * np.pi)),
            solution.spectrum,
            2 * solution.residual_variance / self._size + self._unfitted_power,
        )
        return Amplitudes(value, noise * solution.variance_factor + of_harmonics, distorted)

    def skip(self, blocks: int) -> None:
        """Advance the clocks over blocks that are not read."""
        for _ in range(blocks):
            self.clocks.advance()

    def rewind(self, blocks: int) -> None:
        """Go back, to read the same blocks again with what was learnt from them."""
        self.clocks.advance(-blocks)
        self._waves.discount(0.1)

    def _iterated_fit(self, samples: Array) -> _Fit:
        """Fit again while there are spikes, or a phase moves by enough to misplace harmonics."""
        clocks, turn = self.clocks, np.zeros(len(self._last_amplitude))
        for fits in range(1, _MAX_FITS + 1):
            solution = self._fit.solve(samples, clocks.phase + turn, clocks.speed, self._waves)
            phasor = solution.phasor * np.exp(1j * turn)
            variance = self._noise(solution.noise) * solution.variance_factor
            correction = clocks.correction(phasor, variance)
            if fits == _MAX_FITS:
                break
            moved = np.abs(phasor * (correction.turn - turn)) ** 2
            usual = np.minimum(self._usual_noise, solution.noise) * solution.variance_factor
            if (spikes := self._spikes(solution)) is not None:
                samples = samples - spikes * solution.residual
            elif (correction.lit & (moved > LIT_SIGMAS**2 * usual)).any():
                turn = correction.turn
            else:
                break
        return _Fit(solution, turn, phasor, correction)

    def _spikes(self, solution: Solution) -> Array | None:
        """A mask of the few samples that make most of a burst of noise, such as a flash."""
        has_burst = solution.noise > _BURST * self._usual_noise
        if has_burst.mean() <= 0.5:
            return None
        square = solution.residual**2
        spikes = square > _SPIKE * np.median(square)
        return spikes if square @ spikes > square.sum() / 2 else None

    def _noise(self, now: Array) -> Array:
        """The usual noise (L,), which is the steadier estimate, unless this block's is far off."""
        usual = self._usual_noise
        return np.where((now < _BURST * usual) & (usual < 3 * now), usual, now)

    def _has_lost_samples(self, solution: Solution, phasor: Array) -> bool:
        """A shadow changes amplitudes. Only a gap turns the phase of most of the light."""
        power, usual = self._last_amplitude**2, self._usual_noise
        if power @ (solution.noise > 2 * _BURST * usual) <= power.sum() / 2:
            return False
        # A gap before the block turns a known phase. A gap within it makes the phase drift.
        known = self.clocks.phase_variance < _SLIP**2
        turned = np.maximum(known * np.abs(phasor - np.abs(phasor)), np.abs(solution.phase_drift))
        limit = np.maximum(_SLIP**2 * power, LIT_SIGMAS**2 * 3 * usual * solution.variance_factor)
        return bool(power @ (turned**2 > limit) > power.sum() / 2)

    def _power_spectrum(self, points: Array, power: Array) -> Array:
        """The power that lines at these points put at each point of a block's spectrum."""
        count = PADDING * self._size // 2 + 1
        lines = np.bincount(np.rint(points).astype(np.intp).clip(0, count - 1), power, count)
        return np.convolve(lines, _LINE_SHAPE, "same")

    def _learn_waves(
        self, solution: Solution, phase: Array, speed: Array, phase_error: Array
    ) -> Array:
        """Measure each harmonic in the residual. Returns the variance that they add to each tone.

        Harmonics that lie together share a residual, in proportion to their variances.
        """
        waves, period = self._waves, PADDING * self._size
        amplitude = solution.phasor.real[:, None]
        # Where each harmonic (L, ORDERS) lies in the spectrum, after aliasing.
        tone_points = speed * (PADDING / (2 * np.pi))
        points = np.rint(np.outer(tone_points, ORDERS)).astype(np.intp) % period
        is_mirrored = points > period // 2
        points[is_mirrored] = period - points[is_mirrored]

        # Its measurement is disturbed by noise, by the other harmonics, and by the phase's error.
        own_variance = amplitude**2 * waves.variance
        of_harmonics = self._power_spectrum(points.ravel(), own_variance.ravel())
        of_others = np.maximum(of_harmonics[points] - own_variance, 0)
        phase_variance = (self.clocks.phase_variance + phase_error**2)[:, None]
        variance = 4 * solution.residual_variance / self._size + of_others
        variance += amplitude**2 * phase_variance
        information = amplitude**2 / variance * np.exp(-phase_variance * ORDERS**2)
        unabsorbed = 1 - solution.absorbed[points]
        information *= unabsorbed**2 * (unabsorbed > _MIN_UNABSORBED)

        error = solution.spectrum[points] / np.maximum(unabsorbed, _MIN_UNABSORBED)
        # exp(−j h phase) for each order h. A running product is quicker than the exponentials.
        derotation = np.exp(-1j * phase)[:, None].repeat(ORDERS[-1], axis=1).cumprod(axis=1)[:, 1:]
        error = np.where(is_mirrored, error.conj(), error) * derotation
        waves.observe(error * amplitude / (amplitude**2 + 1e-100), information)

        self._since_refresh += 1
        self._new_information += (information * waves.variance).max(axis=1)
        if self._since_refresh >= _REFRESH_PERIOD or self._new_information.max() > 1:
            waves.refresh()
            self._since_refresh, self._new_information = 0, np.zeros(len(phase))
        return of_harmonics.take(np.rint(tone_points).astype(np.intp), mode="clip") / 2
