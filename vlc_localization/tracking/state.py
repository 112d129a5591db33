"""Where each quantity stands in the state of the filters, and how the filters differ."""

from typing import NamedTuple

import numpy as np

from ..model.types import Array
from .errors import ERRORS

_sizes = [3, 1, 3, 2, *(error.size for error in ERRORS), 1]
_ends = np.cumsum([0, *_sizes]).tolist()
_places = list(map(slice, _ends, _ends[1:]))

# A wheeled base has a yaw. Smooth motion has a velocity, and (cos, sin) of a heading that may be
# anything. The states of single lamps follow the log gain that they share.
POSITION, _YAW, VELOCITY, FACING, *_errors, _COMMON = _places
YAW, COMMON_GAIN = _YAW.start, _COMMON.start
PLACE = dict(zip(ERRORS, _errors, strict=True))
MOTION = slice(0, FACING.stop)
ROBOT = slice(FACING.stop, COMMON_GAIN)
FIRST_LAMP = COMMON_GAIN + 1


class Modes(NamedTuple):
    """For each filter (M,): its long-run share, and the noise that it expects."""

    share: Array
    slip: Array  # m and rad after one metre or radian, on wheels
    acceleration: Array  # m/s after one second, without them
    pushed: Array  # 1 where the base moves in ways that odometry does not see
    fade: Array  # each lamp's log gain after one second
    fade_together: Array  # and the one that they share
    switched: Array  # a zone's log gain, after a sudden change of the light
    uneven: Array  # m of height after one metre


MODES = Modes(
    *np.array(
        [
            [0.20, 0.0007, 0.01, 0, 0, 0, 0, 0],
            [0.25, 0.004, 0.1, 0, 0, 0, 0, 0],
            [0.20, 0.012, 0.3, 0, 0, 0, 0, 0],
            [0.13, 0.04, 1.0, 0, 0, 0, 0, 0],
            [0.02, 0.012, 0.3, 0, 0, 0, 0, 0.05],
            [0.05, 0.15, 3.0, 1, 0, 0, 0, 0],
            [0.04, 0.004, 0.1, 0, 0, 0.025, 0, 0],
            [0.05, 0.004, 0.1, 0, 0.01, 0.02, 0.1, 0],
            [0.03, 0.004, 0.3, 0, 0.03, 0.06, 0.25, 0],
            [0.03, 0.025, 1.0, 0, 0.02, 0.04, 0.55, 0],
        ]
    ).T
)
FADING = MODES.fade_together > 0
PUSHED, FASTEST_FADE = int(MODES.pushed.argmax()), int(MODES.fade.argmax())
