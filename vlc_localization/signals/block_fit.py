"""One linear fit of every tone, daylight, flicker and interference to one block of samples."""

from typing import NamedTuple

import numpy as np

from ..model.types import Array
from .tones import MAINS_HZ
from .waveforms import Waveforms

PADDING = 4  # points of a spectrum in one bin of 1 / block

_DAYLIGHT_TERMS = 5  # of a polynomial
_UNPENALISED_TERMS = 3  # of those, which have no prior
_DRIFTING_HZ = (100.0, 120.0, 200.0, 240.0)  # strong enough for the mains' own error to matter
_FASTEST_CHANGE = 2.0  # of a tone's amplitude, as a share in one second
_SAME_LINE, _ON_A_TONE = 0.05, 0.2  # bins
_NOISE_BINS = 16  # either side of a tone
_MEMORY = 0.1  # weight of the newest block in the strength of each ambient term
_MIN_RIDGE, _MAX_RIDGE = 1e-6, 30.0  # as shares of a column's energy


class Solution(NamedTuple):
    """The fit of one block of N samples to L tones."""

    phasor: Array  # (L,): each fundamental's complex amplitude, relative to the given phase
    noise: Array  # (L,): the variance of a sample, from the spectrum around each tone
    variance_factor: Array  # (L,): the variance of an amplitude over that of a sample
    phase_drift: Array  # (L,): amplitude × the turn of its phase from the block's middle to its end
    spectrum: Array  # of the residual, as complex amplitudes at the block's middle
    absorbed: Array  # the share of a line at each point of `spectrum` that the fit would absorb
    residual: Array  # (N,)
    residual_variance: float
    ambient: Array  # the coefficients of daylight, flicker and interference
    freedom: Array  # the effective degree of freedom of each of those, from 0 to 1


class BlockFit:
    """Each lamp has an amplitude, a quadrature part and a slope, and its harmonics follow them.

    It is a ridge regression with instrumental variables: the regressors are the lamps' whole waves,
    but the residual is made orthogonal to their fundamentals alone. A wave that is learnt wrongly
    then cannot bias its own lamp's amplitude. The long arrays are in single precision, which is
    twice as fast and still finer than a 20-bit converter.
    """

    def __init__(self, tones: Array, sample_rate: float, size: int, mains_factor: float) -> None:
        """A block has `size` samples. The converter's error scales the mains by `mains_factor`."""
        count, self._size, self._seconds = len(tones), size, size / sample_rate
        # The middle is on a sample, because only there does an alias have its harmonic's phase.
        self._from_middle = np.arange(size, dtype=np.int32) - size // 2
        self._ramp = np.linspace(-1, 1, size, dtype=np.float32)
        mains = MAINS_HZ[sample_rate > 2 * mains_factor * MAINS_HZ]
        # Flicker that lies on a tone cannot be told from it, so it is not fitted.
        to_nearest_tone = np.abs(mains_factor * mains[:, None] - tones).min(axis=1)
        mains = mains[to_nearest_tone * self._seconds > _ON_A_TONE]
        self._mains = mains_factor * mains
        ambient = self._ambient_terms(np.isin(mains, _DRIFTING_HZ))
        self._fixed_terms = len(ambient)  # the terms after these are for interference

        # The terms are every lamp's cosine, then the sines, the sloped cosines, and the ambient.
        self._lamps = slice(0, 3 * count)
        self._slopes = slice(2 * count, 3 * count)
        self._ambient = slice(3 * count, None)
        self._instruments = np.vstack([np.zeros((3 * count, size)), ambient]).astype(np.float32)
        self._regressors = np.zeros((3 * count, size), np.float32)
        self._gram = self._instruments.astype(float) @ self._instruments.T

        points = np.arange(PADDING * size // 2 + 1)
        self._to_middle = np.exp(2j * np.pi * points * (size // 2) / (PADDING * size)) * 2 / size
        self._absorptions = np.zeros((len(self._instruments), len(points)), np.float32)
        self._absorptions[self._ambient] = [self._absorption(column) for column in ambient]
        self.retune(tones, np.ones(count, bool))
        self.unfitted = np.zeros(count, bool)  # tones that are left out of the fit

        # What the priors are made of: running means of the ambient terms, and the last block.
        self._power, self._freedom = np.zeros(len(ambient)), np.full(len(ambient), 1e-3)
        self._amplitude, self._residual_variance = np.zeros(count), 0.0

    def retune(self, tones: Array, moved: Array) -> None:
        """Take new tones (L,), in Hz. `moved` (L,) marks those that are far from the last."""
        self._set_carriers(np.zeros(len(tones)), 2 * np.pi * tones * self._seconds)
        self._energies = np.square(self._instruments).sum(axis=1, dtype=float)
        for row in np.flatnonzero(np.tile(moved, 3)):
            self._absorptions[row] = self._absorption(self._instruments[row])
        centres = np.round(tones * self._seconds).astype(int)[:, None]
        bins = np.abs(centres + np.arange(-_NOISE_BINS, _NOISE_BINS + 1)) % self._size
        self._noise_points = PADDING * np.minimum(bins, self._size - bins)

    def set_interference(self, hertz: Array, amplitude: Array) -> None:
        """Fit these lines (P,) from now on, in place of the last that were given."""
        gaps = np.abs(hertz[:, None] - self._mains) * self._seconds
        is_new = (gaps > _SAME_LINE).all(axis=1)
        if not is_new.any() and len(self._power) == self._fixed_terms:
            return
        terms = [term for line in hertz[is_new] for term in self._line_terms(line)]
        kept = self._ambient.start + self._fixed_terms
        self._instruments = np.vstack([self._instruments[:kept], *terms]).astype(np.float32)
        self._absorptions = np.vstack([self._absorptions[:kept], *map(self._absorption, terms)])
        self._gram = self._instruments.astype(float) @ self._instruments.T
        self._energies = self._gram.diagonal().copy()
        self._power = np.append(self._power[: self._fixed_terms], amplitude[is_new].repeat(2) ** 2)
        self._freedom = np.append(self._freedom[: self._fixed_terms], np.ones(len(terms)))

    def solve(self, samples: Array, phase: Array, speed: Array, waves: Waveforms) -> Solution:
        """Fit samples (N,). `phase` (L,) is at their middle, and `speed` is in rad a block."""
        count, lamps, ambient = len(phase), self._lamps, self._ambient
        columns, gram = self._instruments, self._gram
        harmonics = waves.at(self._set_carriers(phase, speed))
        cosine, sine = columns[:count], columns[count : 2 * count]
        np.add(cosine, harmonics, out=self._regressors[:count])
        self._regressors[count : 2 * count] = sine
        np.multiply(self._regressors[:count], self._ramp, out=self._regressors[self._slopes])
        gram[:, lamps] = columns @ self._regressors.T
        gram[lamps, ambient] = columns[lamps] @ columns[ambient].T
        ridge = self._ridge()
        inverse = np.linalg.inv(gram + np.diag(ridge))

        scale = samples.std() + 1e-100  # keeps any unit within single precision
        unexplained = ((samples - samples.mean()) / scale).astype(np.float32)
        terms = inverse @ (columns @ unexplained)
        unexplained -= terms[lamps].astype(np.float32) @ self._regressors
        unexplained -= terms[ambient].astype(np.float32) @ columns[ambient]
        terms, residual = scale * terms, scale * unexplained.astype(float)
        phase_drift = 6 * scale / self._size * (sine @ (unexplained * self._ramp)).astype(float)

        variance_factor = np.abs(inverse.diagonal())
        freedom = np.clip(1 - ridge * variance_factor, 0, 1)
        absorbed = freedom.astype(np.float32) @ self._absorptions
        spectrum = np.fft.rfft(residual, PADDING * self._size) * self._to_middle
        # The fit has absorbed part of the noise near each tone, which is made up for.
        kept = np.maximum((1 - absorbed[self._noise_points]).mean(axis=1), 0.1)
        noise = np.square(np.abs(spectrum[self._noise_points])).mean(axis=1) * self._size / 4 / kept
        floor = 1e-12 * scale**2 + 1e-100
        return Solution(
            phasor=terms[:count] - 1j * terms[count : 2 * count],
            noise=noise + floor,
            variance_factor=variance_factor[:count],
            phase_drift=phase_drift,
            spectrum=spectrum,
            absorbed=absorbed,
            residual=residual,
            residual_variance=residual @ residual / max(self._size - freedom.sum(), 1) + floor,
            ambient=terms[ambient],
            freedom=freedom[ambient],
        )

    def learn(self, solution: Solution) -> None:
        """Update the priors for the next block."""
        self._amplitude = np.abs(solution.phasor)
        self._residual_variance = solution.residual_variance
        self._power += _MEMORY * (solution.ambient**2 - self._power)
        self._freedom += _MEMORY * (solution.freedom - self._freedom)

    def _ridge(self) -> Array:
        """Each term's penalty: the noise's variance over that of its prior.

        An ambient term's prior is learnt by MacKay's rule, as its mean square over its mean degree
        of freedom. So a term that is absent adds little noise to the tones beside it.
        """
        ridge = np.zeros(len(self._energies))
        slope = _FASTEST_CHANGE * self._seconds / 2 * self._amplitude
        ridge[self._slopes] = self._residual_variance / (slope**2 + 1e-100)
        ridge[self._ambient] = self._residual_variance * self._freedom / (self._power + 1e-100)
        ridge[self._ambient][:_UNPENALISED_TERMS] = 0
        if not self._residual_variance:  # the first block has no priors yet
            ridge[self._slopes.start :] = 0.1 * self._energies[self._slopes.start :]
        ridge = np.clip(ridge, _MIN_RIDGE * self._energies, _MAX_RIDGE * self._energies)
        ridge[self._lamps][np.tile(self.unfitted, 3)] = self._size / _MIN_RIDGE
        return ridge

    def _set_carriers(self, phase: Array, speed: Array) -> Array:
        """Fill in the lamps' columns, and return their phases (L, N) in 2⁻³² of a cycle."""
        start, step = (
            np.rint(angle * (2**31 / np.pi)).astype(np.int64).astype(np.int32)[:, None]
            for angle in (phase, speed / self._size)
        )
        phases = step * self._from_middle  # the int32 overflows on purpose, as a phase wraps
        phases += start
        cosine, sine, sloped = self._instruments[self._lamps].reshape(3, len(phase), -1)
        angle = phases.astype(np.float32)
        angle *= np.float32(np.pi / 2**31)
        np.cos(angle, out=cosine)
        np.sin(angle, out=sine)
        np.multiply(cosine, self._ramp, out=sloped)
        return phases

    def _ambient_terms(self, drifting: Array) -> Array:
        """A polynomial for daylight, and a pair for each mains line; two if it is `drifting`."""
        terms = list(np.polynomial.legendre.legvander(self._ramp, _DAYLIGHT_TERMS - 1).T)
        for line, drifts in zip(self._mains, drifting, strict=True):
            pair = self._line_terms(line)
            terms += pair + [self._ramp * each for each in pair if drifts]
        return np.array(terms)

    def _line_terms(self, hertz: float) -> list[Array]:
        angle = 2 * np.pi * hertz * self._seconds / self._size * self._from_middle
        return [np.cos(angle), np.sin(angle)]

    def _absorption(self, column: Array) -> Array:
        """The share of a line, at each point of a spectrum, that fitting this column absorbs."""
        power = np.abs(np.fft.rfft(column, PADDING * self._size)) ** 2
        return (power / (self._size * column @ column)).astype(np.float32)
