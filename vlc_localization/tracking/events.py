"""What may happen to a robot or its lamps, how rarely, and what that does to a hypothesis.

A cost is minus the log of the chance of an event between two spawns. The light of a real room is
never quite as modelled, so the costs are higher than the events are rare.
"""

from collections.abc import Sequence
from typing import NamedTuple

from .effects import (
    NEVER,
    Effect,
    change_all_lamps,
    change_each_lamp,
    change_the_outliers,
    cross_the_row,
    forget,
    in_an_open_room,
    mirror,
    move_to_the_fix,
    move_under_the_bright_lamps,
    scale,
    set_level,
    shift,
    start_afresh,
    stray,
    take_the_fixes_lag,
    unsettle,
    while_driving,
    widen_model_errors,
    with_a_glow,
    with_a_shifted_mount,
    with_odometry,
    without_wheels,
)
from .mixture import Mixture
from .scene import Scene
from .state import (
    ACCELERATION,
    COMMON_GAIN,
    DISTANCE_SCALE,
    GAIN_DRIFT,
    GLOW,
    GYRO_BIAS,
    HEADING,
    HEIGHT,
    LAG,
    LEVELS,
    LOW_PASS,
    MISSED_MOTION,
    MODEL_ERROR,
    MOUNT,
    OWN_GAINS,
    PLANAR,
    READING_NOISE,
    SIDEWAYS_SCALE,
    SLIP,
    SLOPE,
    TILT,
    TURN_SCALE,
    VEER,
)


class Event(NamedTuple):
    name: str
    cost: float
    cost_at_start: float  # that it had happened before the first frame
    effects: Sequence[Effect]

    def apply(self, child: Mixture, scene: Scene) -> float:
        """Returns any further cost."""
        cost = 0.0
        for effect in self.effects:
            if (cost := cost + (effect(child, scene) or 0.0)) == NEVER:
                break
        return cost


_STEP = 3.0  # by which a noise level changes
_AS_STATED = forget(HEIGHT, TILT, COMMON_GAIN, OWN_GAINS)
_JUMP = [unsettle(PLANAR, 0.1), unsettle(HEADING, 0.15)]
_SPIN = [stray(0.15), unsettle(DISTANCE_SCALE, 0.3), unsettle(HEADING, 0.05)]
_ODOMETRY = [
    unsettle(DISTANCE_SCALE, 0.4),
    unsettle(TURN_SCALE, 0.8),
    unsettle(SIDEWAYS_SCALE, 1.0),
    unsettle(VEER, 0.1),
    unsettle(GYRO_BIAS, 0.03),
]
_STEERING = [unsettle(TURN_SCALE, 0.2), unsettle(VEER, 0.1)]
_TURNS = [unsettle(TURN_SCALE, 0.5), unsettle(HEADING, 0.2)]  # which a wrong mount may have hidden
_KNOCK = [unsettle(HEIGHT, 0.2), unsettle(TILT, 0.1)]
_REFLECTIONS = [
    shift(GLOW, 0.7),
    unsettle(GLOW, 0.4),
    change_each_lamp(0.12),
    widen_model_errors(_STEP),
]
_ANEW = [_AS_STATED, move_under_the_bright_lamps, change_each_lamp(0.3)]
_NO_REFLECTIONS = [forget(GLOW, HEIGHT, TILT), unsettle(PLANAR, 0.2), change_each_lamp(0.12)]
_FILTERED = [forget(LAG, LOW_PASS), shift(LOW_PASS, 0.4), unsettle(LOW_PASS, 0.2)]
_MIRRORED = [shift(TURN_SCALE, -2), shift(SIDEWAYS_SCALE, -2)]

# fmt: off
EVENTS = (
    Event("a pose was given", NEVER, NEVER, []),
    # The robot's pose
    Event("the wheels slipped", 11, NEVER, [while_driving, *_JUMP]),
    Event("the wheels spun", 12, NEVER, [while_driving, *_SPIN]),
    Event("turned unseen", 12, NEVER, [with_odometry, forget(HEADING), stray(0.15)]),
    Event("picked up", 16, NEVER, [with_odometry, set_level(MISSED_MOTION, 1)]),
    Event("put down", 3, NEVER, [set_level(MISSED_MOTION, 0)]),
    Event("carried", 17, 8, [move_to_the_fix]),
    Event("carried to the mirror image", 17, NEVER, [move_to_the_fix, mirror]),
    Event("crossed the row", 2, NEVER, [cross_the_row]),
    Event("lost", 22, NEVER, [start_afresh, move_to_the_fix]),
    Event("lost in other light", 18, 8, _ANEW),
    # The robot's errors
    Event("odometry changed", 13, 8, [with_odometry, *_ODOMETRY]),
    Event("odometry is mirrored", NEVER, 4, [with_odometry, *_MIRRORED]),
    Event("the wheel separation is wrong", NEVER, 5, [with_odometry, unsettle(TURN_SCALE, 0.5)]),
    Event("turns are reversed", 20, NEVER, [with_odometry, shift(TURN_SCALE, -2), forget(HEADING)]),
    Event("turns changed", 9, NEVER, [with_odometry, *_STEERING]),
    Event("a clock stepped", 14, 4, [with_odometry, unsettle(LAG, 0.4), stray(0.4)]),
    Event("the lag was found", 3, NEVER, [with_odometry, take_the_fixes_lag, *_JUMP]),
    Event("the receiver smooths", 18, 8, [with_odometry, *_FILTERED]),
    Event("the mount moved", 11, 4, [with_odometry, unsettle(MOUNT, (0.5, 0.25))]),
    Event("the mount is as stated", 8, NEVER, [with_a_shifted_mount, forget(MOUNT), *_TURNS]),
    Event("the photodiode was knocked", 14, 5, _KNOCK),
    Event("the floor slopes", 14, NEVER, [set_level(SLOPE, LEVELS[SLOPE].most), *_KNOCK]),
    Event("the floor is level", 5, NEVER, [set_level(SLOPE, 0), forget(TILT)]),
    Event("sideways is reversed", NEVER, 3, [with_odometry, shift(SIDEWAYS_SCALE, -2)]),
    # The lamps
    Event("all lamps changed", 10, 2, [change_all_lamps]),
    Event("each lamp changed", 16, 3, [change_each_lamp(0.3)]),
    Event("some lamps changed", 8, NEVER, [change_the_outliers]),
    Event("the lamps began to fade", 9, NEVER, [set_level(GAIN_DRIFT, 0.08)]),
    Event("the lamps are as stated", 14, 2, [forget(COMMON_GAIN, OWN_GAINS, GLOW)]),
    Event("the site fits badly", 20, 4, [change_all_lamps, widen_model_errors(_STEP**2)]),
    Event("the room reflects", 12, 2, [in_an_open_room, *_REFLECTIONS]),
    Event("nothing reflects", 8, NEVER, [with_a_glow, *_NO_REFLECTIONS]),
    Event("the site fits well", NEVER, 3, [scale(MODEL_ERROR, 1 / _STEP**2)]),
    # The noise levels
    Event("more slip", 8, NEVER, [with_odometry, scale(SLIP, _STEP)]),
    Event("less slip", 5, NEVER, [with_odometry, scale(SLIP, 1 / _STEP)]),
    Event("more acceleration", 6, NEVER, [without_wheels, scale(ACCELERATION, _STEP)]),
    Event("less acceleration", 6, NEVER, [without_wheels, scale(ACCELERATION, 1 / _STEP)]),
    Event("more noise", 12, NEVER, [scale(READING_NOISE, _STEP**0.5)]),
    Event("less noise", 7, NEVER, [scale(READING_NOISE, 1 / _STEP**0.5)]),
    Event("more model error", 8, 2, [widen_model_errors(_STEP)]),
    Event("less model error", 8, NEVER, [scale(MODEL_ERROR, 1 / _STEP)]),
    Event("more drift of the gains", 4, NEVER, [scale(GAIN_DRIFT, _STEP)]),
    Event("less drift of the gains", 7, NEVER, [scale(GAIN_DRIFT, 1 / _STEP)]),
)
# fmt: on
KINDS = {event.name: kind for kind, event in enumerate(EVENTS)}
GIVEN = KINDS["a pose was given"]
SLIPS = [kind for kind, event in enumerate(EVENTS) if while_driving in event.effects]
RELOCATIONS = [
    kind
    for kind, event in enumerate(EVENTS)
    if {move_to_the_fix, move_under_the_bright_lamps} & set(event.effects)
]
