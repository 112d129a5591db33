"""Whether a log's odometry is in metres and radians. The tracker itself could not tell."""

import cmath
import math
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..model.frame import Odometry, Record
from ..model.odometry import is_jump
from ..model.types import InputError
from .arguments import warn

_TRIAL_STEPS = 50
_SHORTEST_STEP = 1e-3  # m
_YAW_READINGS = {
    "": 1.0,
    "in degrees; give radians, or name the column odom_yaw_deg": math.pi / 180,
    "clockwise; it must turn from +x toward +y": -1.0,
    "in degrees, and clockwise; give radians, from +x toward +y": -math.pi / 180,
}


def with_checked_odometry(
    records: Iterable[Record], max_speed: float, log: Path
) -> Iterator[Record]:
    last: tuple[float, Odometry] | None = None
    moves, jumps, driven = 0, 0, 0.0
    # A wheeled base drives along its heading, forward or back: hence twice the angle.
    alignment = dict.fromkeys(_YAW_READINGS, 0j)
    for record in records:
        stamp, pose = record.frame.stamp, record.odometry
        if pose and last and pose != last[1]:
            moves, step = moves + 1, complex(pose.x - last[1].x, pose.y - last[1].y)
            jumped = is_jump(last[1], pose, max_speed * abs(stamp - last[0]))
            jumps += jumped and moves <= _TRIAL_STEPS
            if jumps > _TRIAL_STEPS / 2:
                raise InputError(
                    f"{log}: odometry moves faster than --max-speed; odom_x and odom_y must be "
                    "metres, not millimetres, and t seconds"
                )
            if not jumped and abs(step) > _SHORTEST_STEP:
                driven += abs(step)
                for name, unit in _YAW_READINGS.items():
                    slip = cmath.phase(step) - unit * pose.yaw
                    alignment[name] += cmath.rect(abs(step), 2 * slip)
        last = (stamp, pose) if pose else last
        yield record
    if last is None:
        raise InputError(f"{log} has no odometry; --track needs odom_x, odom_y and odom_yaw")
    likeliest = max(alignment, key=lambda name: alignment[name].real)
    if alignment[likeliest].real > 0.9 * driven and abs(alignment[""]) < 0.7 * driven:
        warn(f"{log}: the headings are likely wrong, for odom_yaw seems to be {likeliest}")
