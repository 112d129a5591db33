"""How odometry, and any motion that the wheels miss, move the state."""

import math
from typing import NamedTuple

import numpy as np

from ..model.types import Array
from ..streams.odometry_buffer import OdometryBuffer, Step
from .assumptions import Assumptions
from .mixture import Mixture
from .state import (
    ACCELERATION,
    COMMON_GAIN,
    DISTANCE_SCALE,
    FADE,
    GAIN_DRIFT,
    GLOW,
    GYRO_BIAS,
    HEADING,
    HEIGHT,
    KINEMATIC,
    LAG,
    MISSED_MOTION,
    MODEL_ERRORS,
    MOUNT,
    OWN_GAINS,
    PLANAR,
    POSITION,
    SIDEWAYS_SCALE,
    SLIP,
    SLOPE,
    TILT,
    TURN_SCALE,
    VEER,
    VELOCITY,
    as_complex,
    as_pairs,
    as_scalar,
    gains_of,
)

POSE = slice(POSITION.start, HEADING.stop)

_SLIDE_IN_A_TURN = 0.3  # m of driving that slip as much as a radian of turning
_COASTING_TIME = 1.5  # s in which a velocity is forgotten
_MARGIN = 0.2  # m by which the site's bounds may be too tight
_UNSEEN_TURNS = 2.0  # rad² a second, while the wheels tell nothing
_FADE_TIME = 30.0  # s for which a fade tends to go on
_FAINTEST_ZONE = 0.02  # in gain; a fainter pattern is noise
_GLOW_WANDER = 0.1  # its share by which it changes in a metre
_UNKNOWN_GAIN = 0.5  # from frame to frame, of a receiver that sets its own

_MIN_LAG_STEP, _MAX_LAG_STEP = 0.12, 0.3  # s; a shorter one would take in odometry's noise
_BRISK = 1.5  # m/s
_SIDES = np.vstack([np.zeros(KINEMATIC.stop), np.eye(KINEMATIC.stop), -np.eye(KINEMATIC.stop)])


class Probes:
    """Finite differences. `states` (K, S, KINEMATIC) are each mean, and a step to either side.

    Motion is far from linear in the lag, so that step is about as long as its sigma. It is never
    so long that a robot at `top_speed` could make a whole manoeuvre in it.
    """

    def __init__(self, mixture: Mixture, top_speed: float) -> None:
        self._steps = np.full((len(mixture), KINEMATIC.stop), 1e-4)
        lag_sigma = np.sqrt(mixture.covariance[:, LAG.start, LAG])
        least = _MIN_LAG_STEP / max(top_speed / _BRISK, 1)
        self._steps[:, LAG] = np.minimum(np.maximum(1.5 * lag_sigma, least), _MAX_LAG_STEP)
        self.states = mixture.mean[:, None, KINEMATIC] + _SIDES * self._steps[:, None]

    def value_and_jacobian(self, values: Array) -> tuple[Array, Array]:
        """(K, M) and (K, M, KINEMATIC), from a function's values (K, S, M) at the states."""
        above, below = values[:, 1 : 1 + KINEMATIC.stop], values[:, 1 + KINEMATIC.stop :]
        return values[:, 0], (above - below).swapaxes(1, 2) / (2 * self._steps[:, None])


class _Noise(NamedTuple):
    """Each state (K, N) keeps a share of itself, and gains a variance."""

    kept: Array
    variance: Array

    def relax(self, block: slice, kept: Array | float, settled: Array | float) -> None:
        """A Gauss-Markov step toward zero, under which the variance settles at `settled`."""
        self.kept[:, block] = kept
        self.variance[:, block] += settled * (1 - kept * kept)


class Motion:
    def __init__(self, assumed: Assumptions, odometry: OdometryBuffer) -> None:
        self._assumed, self._odometry = assumed, odometry
        # Where the tracked photodiode is said to be on the base.
        self.mount = np.array(assumed.site.receiver.mount_position)

    def arm(self, states: Array) -> Array:
        """Where it is (...) under states (..., N), as ahead + i × left."""
        return complex(*self.mount[:2]) + as_complex(states, MOUNT)

    def predict(self, mixture: Mixture, start: float, end: float) -> None:
        """From the light of one stamp to the light of another, which may be the earlier."""
        assumed, seconds, missed = self._assumed, abs(end - start), self.missed_motion(mixture)
        coasted = missed * math.copysign(_COASTING_TIME, end - start)
        coasted *= -math.expm1(-seconds / _COASTING_TIME)
        probes = Probes(mixture, self._odometry.top_speed)
        states, lag = probes.states, as_scalar(probes.states, LAG)
        step = self._odometry.between(start - lag, end - lag)
        poses = self.driven(states, step)
        poses[..., POSITION] += coasted[:, None, None] * assumed.axes * states[..., VELOCITY]
        mixture.mean[:, POSE], jacobian = probes.value_and_jacobian(poses)
        mixture.transform(POSE, jacobian, KINEMATIC)

        step = Step(*(part[:, 0] for part in step))
        speed = np.sqrt(np.square(mixture.mean[:, VELOCITY]).sum(axis=1))
        noise = self._light_noise(mixture, np.abs(step.shift) + speed * np.abs(coasted), seconds)
        self._add_missed_motion(noise, mixture, missed, seconds)
        self._add_slip(noise, mixture, step)
        mixture.diffuse(*noise)
        if missed.any():
            self._keep_in_bounds(mixture, np.outer(missed, assumed.axes) > 0)

    def age_light(self, mixture: Mixture, metres: float, seconds: float) -> None:
        """Predict only the lamps and the model's errors."""
        mixture.diffuse(*self._light_noise(mixture, np.full(len(mixture), metres), seconds))

    def driven(self, states: Array, step: Step) -> Array:
        """The block POSE (K, S, 5) of states (K, S, N), after a step (K, S) of odometry."""
        turn = step.turn * (1 + as_scalar(states, TURN_SCALE))
        turn += step.shift.real * as_scalar(states, VEER)
        turn += step.moving_time * as_scalar(states, GYRO_BIAS)
        shift = step.shift + 1j * step.shift.imag * as_scalar(states, SIDEWAYS_SCALE)
        shift *= 1 + as_scalar(states, DISTANCE_SCALE)
        heading, half_turn = as_complex(states, HEADING), np.exp(0.5j * turn)
        rotation = half_turn * half_turn
        swing = (rotation - 1) * self.arm(states)
        poses = states[..., POSE].copy()
        poses[..., PLANAR] += as_pairs(heading * (half_turn * shift + swing))
        poses[..., HEADING] = as_pairs(heading * rotation)
        return poses

    def missed_motion(self, mixture: Mixture) -> Array:
        """That level (K,). With no odometry, all motion is missed."""
        return np.maximum(mixture.levels[:, MISSED_MOTION], not self._odometry.is_live)

    def _light_noise(self, mixture: Mixture, metres: Array, seconds: float) -> _Noise:
        """The model's errors change with the place, and the gains with time."""
        assumed, levels, metres = self._assumed, mixture.levels, metres[:, None]
        noise = _Noise(np.ones_like(mixture.mean), assumed.prior.wander**2 * metres)
        noise.relax(MODEL_ERRORS, np.exp(metres / -assumed.correlation_length), 1.0)
        noise.variance[:, GLOW] += (_GLOW_WANDER * mixture.mean[:, GLOW]) ** 2 * metres
        drift = levels[:, GAIN_DRIFT] ** 2 * seconds
        noise.variance[:, OWN_GAINS] += drift[:, None] * gains_of(mixture.mean) ** 2
        noise.relax(FADE, math.exp(-seconds / _FADE_TIME), levels[:, GAIN_DRIFT, None] ** 2)
        directions = gain_directions(mixture.mean)
        variances = drift[:, None, None] + [assumed.unknown_gain * _UNKNOWN_GAIN**2, 0]
        _fade_gains(mixture, directions, variances, seconds)
        return noise

    def _keep_in_bounds(self, mixture: Mixture, is_coasting: Array) -> None:
        """Along the axes (K, 3) that only a velocity moves. Darkness would never stop it."""
        low, high = self._assumed.site.bounds + np.array([[-_MARGIN], [_MARGIN]])
        position = mixture.mean[:, POSITION]
        is_out = is_coasting & ((position < low) | (position > high))
        position[is_out] = position.clip(low, high)[is_out]
        mixture.mean[:, VELOCITY] *= ~is_out
        excess = np.sqrt(mixture.variances[:, POSITION]) / ((high - low) / 2)
        shrink = np.where(is_coasting, 1 / np.maximum(excess, 1), 1.0)
        mixture.transform(POSITION, shrink[:, None] * np.eye(3), POSITION)

    def _add_slip(self, noise: _Noise, mixture: Mixture, step: Step) -> None:
        metres, turn = np.abs(step.shift), np.abs(step.turn)
        slip = (mixture.levels[:, SLIP] * self._assumed.settings.odometry_noise) ** 2
        noise.variance[:, PLANAR] += (slip * (metres + _SLIDE_IN_A_TURN * turn))[:, None]
        uneven = (mixture.levels[:, SLOPE] ** 2 * (metres + turn))[:, None]
        noise.variance[:, HEIGHT] += uneven
        noise.variance[:, TILT] += uneven
        across = as_pairs(1j * as_complex(mixture.mean, HEADING))
        swing = (slip * (metres + turn) + step.creep_variance)[:, None, None]
        mixture.covariance[:, HEADING, HEADING] += swing * across[:, :, None] * across[:, None]

    def _add_missed_motion(
        self, noise: _Noise, mixture: Mixture, missed: Array, seconds: float
    ) -> None:
        """White noise in the acceleration. Where the wheels tell all, the velocity is its prior."""
        prior, missed = self._assumed.prior, missed[:, None]
        power = missed * mixture.levels[:, ACCELERATION, None] ** 2
        settled = np.where(missed, power * (_COASTING_TIME / 2), prior.sigma[VELOCITY] ** 2)
        noise.relax(VELOCITY, missed * math.exp(-seconds / _COASTING_TIME), settled)
        unturned = np.exp(missed * (-_UNSEEN_TURNS * seconds / 2))
        noise.relax(HEADING, unturned, prior.sigma[HEADING] ** 2)
        spread = min(seconds**3 / 3, _COASTING_TIME**2 * seconds)
        noise.variance[:, POSITION] += power * (spread * self._assumed.axes)


def _fade_gains(mixture: Mixture, directions: Array, variances: Array, seconds: float) -> None:
    """Move the gains along `directions` (K, N, 2) at the rates FADE, with noise along them too."""
    faded = directions * (_FADE_TIME * -math.expm1(-seconds / _FADE_TIME))
    mixture.mean += (faded @ mixture.mean[:, FADE, None])[..., 0]
    mixture.covariance += faded @ mixture.covariance[:, FADE]
    # One product gives both the other half of that transform, and the noise.
    left = np.concatenate([mixture.covariance[..., FADE], directions * variances], axis=2)
    right = np.concatenate([faded, directions], axis=2)
    mixture.covariance += left @ right.swapaxes(1, 2)


def gain_directions(states: Array) -> Array:
    """The two ways (..., N, 2) in which gains change together: all by one factor, or as a zone.

    A zone that is fading goes on in the pattern that it has shown so far.
    """
    directions, own = np.zeros((*states.shape, 2)), states[..., OWN_GAINS]
    directions[..., COMMON_GAIN, 0], directions[..., OWN_GAINS, 0] = states[..., COMMON_GAIN], own
    depth = np.sqrt(np.square(own).sum(axis=-1, keepdims=True) / own.shape[-1] + _FAINTEST_ZONE**2)
    directions[..., OWN_GAINS, 1] = own / depth
    return directions
