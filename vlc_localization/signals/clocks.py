"""Following the phase and the frequency of each lamp's clock."""

from typing import NamedTuple

import numpy as np

from ..model.types import Array

LIT_SIGMAS = 4.5  # noise alone gives such a magnitude once in 25,000 blocks

_GATE = 5.0**2  # on the normalised innovation squared (NIS)
_UNKNOWN = 10.0  # rad²: a phase that could be anywhere
_WANDER = (3e-8, 1e-5)  # relative random walk in 1 s: of a crystal, and of a warming resonator
_MAX_WANDER = 0.01  # rad² a block
_MEMORY = 0.1  # weight of the newest block in a lamp's usual power


class Correction(NamedTuple):
    """What one block says of each clock (L,), before it is applied."""

    lit: Array
    turn: Array  # rad, from the predicted phase
    variance: Array  # rad², of the phase afterwards
    nis: Array  # the normalised innovation squared
    jumped: Array  # the NIS has failed the gate


class Clocks:
    """A Kalman filter for each lamp, over `phase` and `speed`: a phase-locked loop.

    All arrays are (L,). `phase` is in rad at a block's middle, and `speed` is in rad a block.
    """

    def __init__(self, cycles_per_block: Array, seconds_per_block: float, ppm: float) -> None:
        self.nominal = 2 * np.pi * cycles_per_block
        self.speed, self.phase = self.nominal.copy(), np.zeros_like(self.nominal)
        self._prior_variance = (self.nominal * ppm * 1e-6) ** 2
        self._wanders = np.outer(_WANDER, self.nominal) ** 2 * seconds_per_block
        self._least_wander = self._wanders[0]
        self._wander = self._least_wander.copy()
        self.phase_variance = np.full_like(self.phase, _UNKNOWN)
        self._covariance, self._speed_variance = (
            np.zeros_like(self.phase),
            self._prior_variance.copy(),
        )
        self._power = np.zeros_like(self.phase)

    def advance(self, blocks: int = 1) -> None:
        """The prediction step, over some blocks. A negative number goes back."""
        self.phase = (self.phase + blocks * self.speed) % (2 * np.pi)
        self.phase_variance += blocks * (2 * self._covariance + blocks * self._speed_variance)
        self.phase_variance += abs(blocks) * self._wander
        self._covariance += blocks * self._speed_variance
        self._speed_variance += abs(blocks) * self._wander
        # Past half a cycle, a phase error no longer says which way the frequency is off.
        self.forget_phase(self.phase_variance > 3)

    def retune(self, cycles_per_block: Array, restart: Array, crystals: bool) -> None:
        """Set new nominal frequencies. The clocks in the mask `restart` forget their state."""
        self.nominal = 2 * np.pi * cycles_per_block
        self.speed = np.where(restart, self.nominal, self.speed)
        self.forget_phase(restart)
        self._speed_variance[restart], self._power[restart] = self._prior_variance[restart], 0.0
        self._least_wander = self._wanders[0 if crystals else 1]
        self._wander = np.maximum(self._wander * ~restart, self._least_wander)

    def observe_nominal(self, which: Array, sigma: Array) -> None:
        """Update with a measurement that some clocks run at nominal, ± `sigma` cycles a block."""
        innovation_variance = self._speed_variance + (2 * np.pi * sigma) ** 2
        step = np.where(which, (self.nominal - self.speed) / innovation_variance, 0)
        share = np.where(which, 1 / innovation_variance, 0)
        self.phase += self._covariance * step
        self.speed = self.speed + self._speed_variance * step
        self.phase_variance -= self._covariance**2 * share
        self._covariance *= 1 - self._speed_variance * share
        self._speed_variance *= 1 - self._speed_variance * share

    def forget_phase(self, which: Array | slice = slice(None)) -> None:
        self.phase_variance[which], self._covariance[which] = _UNKNOWN, 0.0
        self._speed_variance[which] += 0.01 * (self._prior_variance - self._speed_variance)[which]

    def correction(self, phasor: Array, variance: Array) -> Correction:
        """`phasor` is each tone's complex amplitude, relative to the predicted phase.

        Phases are von Mises variables, so one rule serves a bright lamp and one lost in noise.
        """
        size = np.abs(phasor)
        lit = size**2 > LIT_SIGMAS**2 * variance
        # A margin over the noise's own power keeps a dark lamp from locking onto noise.
        amplitude = np.where(lit, size, np.sqrt(np.maximum(self._power - 3 * variance, 0)))
        innovation_variance = self.phase_variance + variance / np.maximum(size**2, variance)
        nis = lit * np.angle(phasor) ** 2 / innovation_variance
        jumped = nis > _GATE
        # Von Mises densities multiply as the complex numbers concentration · exp(j mean) add.
        prior = 1 / np.where(jumped, _UNKNOWN, self.phase_variance)
        posterior = prior + amplitude * phasor / variance
        return Correction(lit, np.angle(posterior), 1 / np.abs(posterior), nis, jumped)

    def correct(self, phasor: Array, correction: Correction) -> None:
        """The update step."""
        lit, turn, variance, nis, jumped = correction
        self.forget_phase(jumped)
        self._speed_variance[jumped] = (self._prior_variance + turn**2)[jumped]
        gain = self._covariance / self.phase_variance
        variance_ratio = np.minimum(variance / self.phase_variance, 1)
        self.phase += turn
        self.speed = np.clip(self.speed + gain * turn, self.nominal - 3, self.nominal + 3)
        self._speed_variance -= gain * self._covariance * (1 - variance_ratio)
        self._covariance *= variance_ratio
        self.phase_variance *= variance_ratio
        # The process noise adapts: a clock whose NIS stays high is less steady than a crystal.
        self._wander *= np.exp(0.2 * lit * (np.minimum(nis, _GATE) - 3))
        self._wander = np.maximum(np.minimum(self._wander, _MAX_WANDER), self._least_wander)
        power = np.abs(phasor) ** 2
        self._power += _MEMORY * (power - self._power)
        # After a shadow falls, the usual power follows quickly.
        self._power = np.minimum(self._power, 50 * power + self._power / 2)
