"""Files of fixes: our CSV, and the TUM trajectory format."""

import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from ...model.frame import MAX_POSE_VALUE, Fix, Status
from ...model.rotations import quaternion_from_rpy
from ..outputs import write_text
from ..text import open_text
from .header import HeaderSearch
from .table import Table

COLUMNS: tuple[str, ...] = ("t", "status", "reason", "x", "y", "z")
COLUMNS += ("cov_xx", "cov_xy", "cov_xz", "cov_yy", "cov_yz", "cov_zz")
_POSE = ",".join(["%.7f"] * 3 + ["%.10g"] * 6)
_TO_MATRIX = np.array([[3, 4, 5], [4, 6, 7], [5, 7, 8]])


def write_fixes(path: Path, fixes: Iterable[Fix], with_yaw: bool) -> None:
    """One row for each fix, in order."""
    columns = (*COLUMNS, "yaw", "cov_yaw") if with_yaw else COLUMNS
    no_pose = "," * (len(columns) - columns.index("x") - 1)
    with write_text(path) as file:
        file.write(",".join(columns) + "\n")
        for fix in fixes:
            reason = fix.reason.value
            if fix.rejected_ids:
                reason += f" (rejected: {' '.join(map(str, fix.rejected_ids))})"
            pose = no_pose
            if fix.position is not None and fix.covariance is not None:
                first, second, third = fix.covariance.tolist()
                pose = _POSE % (*fix.position.tolist(), *first, *second[1:], third[2])
                if with_yaw and fix.yaw is not None and fix.pose_covariance is not None:
                    pose += f",{fix.yaw:.7f},{fix.pose_covariance[3, 3]:.10g}"
                elif with_yaw:
                    pose += ",,"
            file.write(f"{fix.stamp!r},{fix.status.value},{reason},{pose}\n")


def read_fixes(path: Path) -> Iterator[Fix]:
    """Stream what `write_fixes` wrote, even after a spreadsheet has saved it again."""
    with open_text(path) as file:
        expected = f"the columns {', '.join(COLUMNS)}, as `vlc-loc locate` writes"
        search = HeaderSearch(path, lambda names: set(COLUMNS) <= set(names), expected)
        table = Table(path, file, search)
        time, state, _, *pose = (table.names.index(name) for name in COLUMNS)
        pose += [table.names.index("yaw")] if "yaw" in table.names else []
        statuses = {status.value: status for status in Status}
        for row in table:
            stamp = table.seconds(row, time)
            status = statuses.get(row.cells[state].strip().lower())
            if status is None:
                raise table.error(
                    row.line, f"status is {row.cells[state]!r}; expected {', '.join(statuses)}"
                )
            if status is Status.NO_FIX:
                yield Fix(stamp, status)
                continue
            values = np.array(table.numbers(row, pose))
            values = values[:9] if np.isnan(values[9:]).all() else values  # no heading
            if not (np.abs(values) < MAX_POSE_VALUE).all():
                raise table.error(
                    row.line, "a pose cell is empty or infinite; set status to no_fix"
                )
            yaw = float(values[9]) if len(values) > 9 else None
            yield Fix(stamp, status, position=values[:3], covariance=values[_TO_MATRIX], yaw=yaw)


TUM_START = re.compile(rb"(-?\d+\.\d{9} ){4}(-?0\.0{9} ){2}")
"""How a file of `tum_line`s starts: with nine decimals, and no roll or pitch."""


def tum_line(stamp: float, position: Iterable[float], yaw: float | None) -> str:
    """`t x y z qx qy qz qw`, with no rotation where yaw is not known."""
    rotation = quaternion_from_rpy(0.0, 0.0, 0.0 if yaw is None or math.isnan(yaw) else yaw)
    return " ".join(f"{value:.9f}" for value in (stamp, *position, *rotation)) + "\n"
