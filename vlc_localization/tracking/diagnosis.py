"""The diagnosis names the cause of a fault, and its remedy. It only reads the filter."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..model.health import Finding
from ..model.types import Array
from ..streams.odometry_buffer import OdometryBuffer
from .assumptions import Assumptions
from .filter import Correction
from .integrity import Monitor
from .lamp_diagnosis import LampDiagnosis
from .memory import robot_errors
from .mixture import PLAUSIBLE, Mixture
from .state import (
    HEIGHT,
    LOW_PASS,
    MISSED_MOTION,
    MOUNT,
    SIDEWAYS_SCALE,
    TILT,
    TURN_SCALE,
    as_complex,
)

_SHOWN_SIGMAS = 4.0
_FITS_BADLY = 0.06  # of the light, which the site does not state
_SIDEWAYS = 0.5  # m that a base must have driven so, for that sign to be known
_LONGEST_CARRY = 4.0  # s for which a robot may move while its odometry stands still
_OFF_CENTRE = 0.1  # m


def _how_far(error: float) -> str:
    scale = 1 / (1 + error)
    return f"{scale:.3g} times too far" if scale > 1 else f"only {scale:.0%} as far as the robot"


def _distance_advice(error: Array) -> str:
    return f"odometry drives {_how_far(error[0])}: check the wheel radius"


def _turn_advice(error: Array) -> str:
    return f"odometry turns {_how_far(error[0])}: check the wheel separation"


def _veer_advice(error: Array) -> str:
    return f"odometry veers {-math.degrees(error[0]):+.1f}° a metre: check the tyres' sizes"


def _bias_advice(error: Array) -> str:
    return f"odometry's heading drifts {-math.degrees(error[0]):+.2f}° a second: calibrate the gyro"


def _lag_advice(error: Array) -> str:
    late, early = ("the light", "odometry") if error[0] > 0 else ("odometry", "the light")
    return (
        f"{late} is stamped {abs(error[0]):.2f} s late against {early}: stamp each with the time "
        "of its measurement"
    )


def _low_pass_advice(error: Array) -> str:
    return f"the receiver smooths its readings over about {error[0]:.1f} s: turn its filter off"


def _mount_advice(error: Array) -> str:
    return (
        f"the photodiode is {error[0]:+.2f} m in x and {error[1]:+.2f} m in y from its stated "
        "mount: correct receiver.mount_position, or its transform"
    )


def _height_advice(error: Array) -> str:
    return (
        f"the photodiode is {error[0]:+.2f} m from receiver.fixed_height: correct that, or if "
        "the floor is not level, remove it and give the robot's tilt from an IMU"
    )


def _tilt_advice(error: Array) -> str:
    return (
        f"the photodiode is tilted by {math.degrees(math.hypot(*error)):.0f}° from its stated "
        "mount: level it, or correct receiver.mount_rpy_deg"
    )


class Advice(NamedTuple):
    notable: float  # from this size on, an error is worth reporting
    text: Callable[[Array], str]


_ADVICE = {
    "distance scale": Advice(0.07, _distance_advice),
    "turn scale": Advice(0.07, _turn_advice),
    "veer": Advice(0.04, _veer_advice),
    "gyro bias": Advice(0.004, _bias_advice),
    "lag": Advice(0.06, _lag_advice),
    "low pass": Advice(0.1, _low_pass_advice),
    "mount": Advice(0.04, _mount_advice),
    "height": Advice(0.05, _height_advice),
    "tilt": Advice(0.05, _tilt_advice),
}


class Diagnosis:
    def __init__(self, assumed: Assumptions, odometry: OdometryBuffer, monitor: Monitor) -> None:
        self._assumed, self._odometry, self._monitor = assumed, odometry, monitor
        self.lamps = LampDiagnosis(assumed, odometry)
        self._stalled_for, self._distance = 0.0, 0.0  # s; and odometry's at the last frame

    def observe(self, correction: Correction) -> None:
        self.lamps.observe(correction)
        is_still = self._odometry.distance == self._distance
        is_stalled = is_still and correction.best.levels[MISSED_MOTION] > 0
        self._distance = self._odometry.distance
        change = correction.seconds if is_stalled else -correction.seconds
        self._stalled_for = min(max(self._stalled_for + change, 0), 2 * _LONGEST_CARRY)

    def errors(self, best: Mixture) -> dict[str, tuple[list[float], list[float]]]:
        """The mean and the sigmas of each of the robot's errors."""
        errors, sigmas = robot_errors(best), np.sqrt(best.variances.clip(0))
        errors["low pass"] = best.mean[LOW_PASS].clip(0).tolist(), sigmas[LOW_PASS].tolist()
        errors["tilt"] = best.mean[TILT].tolist(), sigmas[TILT].tolist()
        if self._assumed.site.axes == 2:
            rise = best.mean[HEIGHT] - self._assumed.prior.mean[HEIGHT]
            errors["height"] = rise.tolist(), sigmas[HEIGHT].tolist()
        return errors

    def of_site(self) -> Iterator[Finding]:
        error = self._monitor.sign("unstated_light, 8 s") / self._assumed.error_scale
        if self._monitor.is_foreign_light:
            text = "the light fits no place in the site, so there is no pose"
            yield Finding("foreign", f"{text}: is this another floor or site? Check the LED ids")
        elif error > _FITS_BADLY:
            text = f"the light fits the site badly, by about {error:.0%}, so poses are less certain"
            remedy = "check the LED ids, and run vlc-loc calibrate"
            yield Finding("site", f"{text}: {remedy}", learnt=True)

    def of_robot(self, best: Mixture) -> Iterator[Finding]:
        """Only light that fits its site can accuse the robot."""
        if any(self.of_site()):
            return
        if self._stalled_for > _LONGEST_CARRY:
            text = "odometry's pose stands still while the robot moves, so it is not used"
            yield Finding("stall", f"{text}: check the encoders and the driver")
        elif _turns_are_reversed(best):
            text = "odometry turns the wrong way: check the signs of its turn"
            yield Finding("sign", f"{text}, and that the left and right wheels are not swapped")
        elif _forward_is_reversed(self._assumed, best):
            yield Finding("sign", "odometry's forward motion is reversed: x points ahead")
        elif best.mean[SIDEWAYS_SCALE.start] < -1 and self._odometry.sideways > _SIDEWAYS:
            yield Finding("sign", "odometry's sideways motion is reversed: y points left")
        else:
            for name, (mean, sigmas) in self.errors(best).items():
                advice = _ADVICE.get(name)
                if advice and math.hypot(*mean) > max(advice.notable, _SHOWN_SIGMAS * max(sigmas)):
                    yield Finding(name, advice.text(np.array(mean)), learnt=True)


def is_reversed(assumed: Assumptions, mixture: Mixture) -> bool:
    """Whether odometry surely has a wrong sign, under which more than one heading fits the light.

    While that is in doubt, the robot must keep its heading: only more turns can decide it.
    """
    plausible = (mixture[row] for row in np.flatnonzero(mixture.cost < PLAUSIBLE).tolist())
    return all(_turns_are_reversed(x) or _forward_is_reversed(assumed, x) for x in plausible)


def _turns_are_reversed(best: Mixture) -> bool:
    return bool(best.mean[TURN_SCALE.start] < -1)


def _forward_is_reversed(assumed: Assumptions, best: Mixture) -> bool:
    """The photodiode then seems to be on the other side of the base's centre."""
    stated = complex(*assumed.site.receiver.mount_position[:2])
    learnt = stated + as_complex(best.mean, MOUNT)
    return bool(abs(stated) > _OFF_CENTRE and abs(learnt + stated) < abs(stated) / 2)
