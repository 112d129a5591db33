"""Learning the shape of each lamp's wave, so that its harmonics can be tied to its fundamental.

A wave is the real part of the sum of c[h] exp(j h phase), with c[1] = 1. Each c[h] is measured
from the fit's residual. Its prior is the filtered pulse wave that best explains the other
harmonics. A harmonic that is hidden under another lamp's tone has only that prior.

In shapes, L counts lamps, H the measured orders, A all orders, D duty cycles and F filters.
"""

import numpy as np

from ..model.types import Array

ORDERS = np.arange(2, 128)  # (H,): the harmonics that are measured

# A phase has 32 bits. The high ones index a table of one period, and the low ones interpolate.
_FRACTION_BITS = 20
_TABLE_SIZE = 2 ** (32 - _FRACTION_BITS)
_ALL_ORDERS = np.arange(2, _TABLE_SIZE // 4)  # (A,): those above ORDERS have only their prior

# The c[h] (D, A) of an ideal pulse wave, for each duty cycle (D, 1).
_DUTIES = np.union1d(np.arange(5, 96) / 100, [1 / 8, 1 / 3, 3 / 8, 5 / 8, 2 / 3, 7 / 8])[:, None]
_PULSES = np.sin(np.pi * _DUTIES * _ALL_ORDERS) / (_ALL_ORDERS * np.sin(np.pi * _DUTIES))

# The gain at each order of the low-pass filters that a pulse may have passed through.
_GAUSSIAN_WIDTHS = np.array([4, 8, 16, 32, 64, 128, 400])[:, None]  # in orders
_GAUSSIAN_FILTERS = np.exp(-0.5 * (_ALL_ORDERS / _GAUSSIAN_WIDTHS) ** 2)
_CUTOFF_ORDERS = np.array([1, 3, 5, 7, 9, 11, 13, 15, 21, 25, 31])[:, None]  # 1 leaves a sine
_BRICK_WALL_FILTERS = _CUTOFF_ORDERS >= _ALL_ORDERS

# The prior's variance is held as that of h c[h], since a pulse's harmonics fall off as 1 / h.
_MIN_PRIOR_VARIANCE = 1e-6
_MAX_PRIOR_VARIANCE = 1.0

# Weights (H, H) that pool that variance over nearby orders. Odd and even orders are kept apart,
# since filtering a square wave changes its odd harmonics and adds no even ones.
_POOLING_OCTAVES = 0.8
_POOLING = np.exp(-((np.log2(ORDERS / ORDERS[:, None]) / _POOLING_OCTAVES) ** 2))
_POOLING *= (ORDERS - ORDERS[:, None]) % 2 == 0

_COMMON_PULSE_LOG_ODDS = 5.0  # that a lamp has the commonest pulse
_SQUARE_WAVE_LOG_ODDS = 4.0  # of a duty cycle of a half, against any one other
_FORGETTING_TIME = 20.0  # s


class Waveforms:
    """Estimates each lamp's c[h], as `coefficients` (L, H) with their `variance` (L, H)."""

    def __init__(self, cycles_per_sample: Array, seconds_per_block: float) -> None:
        count = len(cycles_per_sample)
        self._decay = np.exp(-seconds_per_block / _FORGETTING_TIME)
        # A sound card's anti-aliasing filter cuts each lamp's harmonics at its own order.
        below_nyquist = np.outer(cycles_per_sample, _ALL_ORDERS) < 0.5
        low_passes = np.vstack([_BRICK_WALL_FILTERS, _GAUSSIAN_FILTERS])
        low_passes = low_passes[:, None].repeat(count, axis=1)
        self._filters = np.insert(low_passes, 1, below_nyquist, axis=0)  # (F, L, A)
        self._information = np.zeros((count, len(ORDERS)))
        self._weighted_sum = np.zeros((count, len(ORDERS)), complex)
        self._prior_variance = np.full((count, len(ORDERS)), _MAX_PRIOR_VARIANCE)
        self._table_offsets = (_TABLE_SIZE + 1) * np.arange(count)[:, None]
        self.coefficients = self._weighted_sum.copy()
        self.variance = self._prior_variance / ORDERS**2
        self.refresh()

    def at(self, phases: Array) -> Array:
        """Each lamp's wave (L, N) without its fundamental, at phases (L, N) in 2⁻³² of a cycle."""
        index = (phases.view(np.uint32) >> _FRACTION_BITS).astype(np.intp)
        index += self._table_offsets
        # Linear interpolation, in place for speed: fraction × slope + table entry.
        wave = (phases & (2**_FRACTION_BITS - 1)).astype(np.float32)
        wave *= self._slopes.take(index)
        wave += self._table.take(index)
        return wave

    def observe(self, error: Array, information: Array) -> None:
        """Add a measured error (L, H) of `coefficients`, with its inverse variance (L, H)."""
        measured = self.coefficients + error
        self._weighted_sum = self._decay * self._weighted_sum + information * measured
        self._information = self._decay * self._information + information

    def discount(self, share: Array | float) -> None:
        """Keep only this share of the evidence, or a share (L, 1) of each lamp's."""
        self._weighted_sum *= share
        self._information *= share

    def refresh(self) -> None:
        """Bring the waves up to date with the evidence."""
        information = self._information + 1e-12
        measured = self._weighted_sum / information
        weight = 1 / (1 / information + self._prior_variance / ORDERS**2)
        pulse = self._best_pulse(measured, weight)
        prior = pulse[:, : len(ORDERS)]
        residual = measured - prior
        self._fit_prior_variance(residual, information)
        self.variance = 1 / (information + ORDERS**2 / self._prior_variance)
        self.coefficients = prior + self.variance * information * residual
        self._tabulate(pulse)

    def _fit_prior_variance(self, residual: Array, information: Array) -> None:
        """Step toward the likeliest variance, given the residuals (L, H) from the prior."""
        noise_variance = ORDERS**2 / information
        squared_residual = np.abs(ORDERS * residual) ** 2
        excess = squared_residual - noise_variance
        for _ in range(2):
            # A weighted mean over nearby orders, in which the last estimate has a weight of 1.
            weight = (self._prior_variance / (self._prior_variance + noise_variance)) ** 2
            total = (weight * excess) @ _POOLING + self._prior_variance
            mean = total / (weight @ _POOLING + 1)
            self._prior_variance = np.clip(mean, _MIN_PRIOR_VARIANCE, _MAX_PRIOR_VARIANCE)

    def _tabulate(self, pulse: Array) -> None:
        """Store one period of each wave for `at`. `pulse` (L, A) fills the unmeasured orders."""
        spectrum = np.zeros((len(pulse), _TABLE_SIZE // 2 + 1), complex)
        spectrum[:, _ALL_ORDERS] = pulse
        spectrum[:, ORDERS] = self.coefficients
        periods = np.fft.irfft(spectrum * (_TABLE_SIZE / 2))
        # Repeat each period's first entry, so that its last has a slope too.
        periods = np.hstack([periods, periods[:, :1]])
        self._table = periods.ravel().astype(np.float32)
        self._slopes = np.diff(self._table) / np.float32(2**_FRACTION_BITS)

    def _best_pulse(self, measured: Array, weight: Array) -> Array:
        """The harmonics (L, A) of each lamp's most probable duty cycle and filter."""
        count = len(measured)
        filters = self._filters[..., : len(ORDERS)]
        pulses = _PULSES[:, : len(ORDERS)]
        # (F, L, D): −Σ weight |measured − filter × pulse|², relative to that of a pure sine.
        log_likelihood = 2 * (filters * (weight * measured.real)) @ pulses.T
        log_likelihood -= (filters**2 * weight) @ (pulses**2).T
        scores = log_likelihood.swapaxes(0, 1).reshape(count, -1)  # (L, F × D)
        # Lamps are mostly alike, so those with clear evidence vote on a prior for all.
        has_vote = scores.max(axis=1) > _COMMON_PULSE_LOG_ODDS
        votes = np.bincount(scores.argmax(axis=1), weights=has_vote, minlength=scores.shape[1])
        scores += _COMMON_PULSE_LOG_ODDS * votes / max(votes.max(), 1)
        is_square_wave = np.tile(_DUTIES[:, 0] == 0.5, len(filters))
        scores += _SQUARE_WAVE_LOG_ODDS * is_square_wave
        best_filter, best_duty = np.divmod(scores.argmax(axis=1), len(pulses))
        return self._filters[best_filter, np.arange(count)] * _PULSES[best_duty]
