"""The ways in which a robot is not as its site file and its odometry say. Each is a state."""

import math
from typing import NamedTuple

from ..model.types import Array


class Step(NamedTuple):
    """What odometry says of a stretch of time, in the base's frame at its start."""

    x: float
    y: float
    yaw: float
    seconds: float
    parked: bool = False
    creep: float = 0.0  # rad² by which a turn that was taken for drift puts the heading in doubt

    @property
    def distance(self) -> float:
        return math.hypot(self.x, self.y)


class RobotError:
    """A quantity that is zero on an ideal robot."""

    name: str
    size = 1
    sigma: float  # before the motion has shown it
    wander = 0.0  # its sigma after a metre, in which it was known
    notable: float  # from this size on, it is worth a mend
    usual = 0.0  # its sigma on most robots, where that is far less
    disproved = 0.5  # the chance of having none, below which the pose is corrected for it

    def turn(self, step: Step) -> float:
        """How much further the base turns than odometry says, for each unit of this error."""
        return 0.0

    def advice(self, value: Array) -> str:
        raise NotImplementedError


def _how_far(error: float) -> str:
    scale = 1 / (1 + error)
    return f"{scale:.3g} times too far" if scale > 1 else f"only {scale:.0%} as far as the robot"


class DistanceScale(RobotError):
    """The true distance over odometry's, less one."""

    name, sigma, wander, notable, usual = "distance scale", 0.4, 1e-3, 0.07, 0.03

    def advice(self, value: Array) -> str:
        return f"odometry drives {_how_far(value[0])}: check the wheel radius"


class TurnScale(RobotError):
    """The true turn over odometry's, less one."""

    name, sigma, wander, notable, usual = "turn scale", 0.35, 1e-3, 0.07, 0.03

    def turn(self, step: Step) -> float:
        return step.yaw

    def advice(self, value: Array) -> str:
        return f"odometry turns {_how_far(value[0])}: check the wheel separation"


class Veer(RobotError):
    """Radians a metre, as from wheels of unequal size."""

    name, sigma, wander, notable = "veer", 0.02, 6e-4, 0.04

    def turn(self, step: Step) -> float:
        return math.copysign(step.distance, step.x)

    def advice(self, value: Array) -> str:
        return f"odometry veers {-math.degrees(value[0]):+.1f}° a metre: check the tyres' sizes"


class GyroBias(RobotError):
    """Radians a second."""

    name, sigma, wander, notable, usual = "gyro bias", 0.015, 2e-4, 0.004, 0.002

    def turn(self, step: Step) -> float:
        return 0.0 if step.parked else step.seconds

    def advice(self, value: Array) -> str:
        drift = -math.degrees(value[0])
        return f"odometry's heading drifts {drift:+.2f}° a second: calibrate the gyro"


class Lag(RobotError):
    """Seconds by which the light was measured before its stamp, on odometry's clock."""

    name, sigma, wander, notable, usual = "lag", 0.3, 2e-4, 0.06, 0.012

    def advice(self, value: Array) -> str:
        late, early = ("the light", "odometry") if value[0] > 0 else ("odometry", "the light")
        return (
            f"{late} is stamped {abs(value[0]):.2f} s late against {early}: stamp each with the "
            "time of its measurement"
        )


class MountShift(RobotError):
    """Metres ahead and to the left of where the photodiode is said to be."""

    name, size, sigma, wander, notable, usual = "mount", 2, 0.09, 1e-5, 0.04, 0.004
    disproved = 0.05  # wheels that slip in a small turn look much the same

    def advice(self, value: Array) -> str:
        return (
            f"the photodiode is {value[0]:+.2f} m in x and {value[1]:+.2f} m in y from its stated "
            "mount: mend receiver.mount_position, or its transform"
        )


class Height(RobotError):
    """Metres above `fixed_height`, if the site has one. It changes on a ramp."""

    name, sigma, wander, notable = "height", 0.001, 1e-4, 0.05

    def advice(self, value: Array) -> str:
        return (
            f"the photodiode is {value[0]:+.2f} m from receiver.fixed_height: mend that, or if the "
            "floor is not level, remove it and give the robot's tilt from an IMU"
        )


HEIGHT = Height()
DISTANCE_SCALE, TURN_SCALE, LAG, MOUNT = DistanceScale(), TurnScale(), Lag(), MountShift()
ERRORS = (DISTANCE_SCALE, TURN_SCALE, Veer(), GyroBias(), LAG, MOUNT, HEIGHT)
