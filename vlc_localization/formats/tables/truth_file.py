"""True poses from a file of their own, CSV or TUM, interpolated to a log's frames."""

import math
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...model.frame import MAX_POSE_VALUE, Record, Truth
from ...model.types import Array, InputError, warn
from ..text import open_text
from .header import HeaderSearch, NoHeaderError
from .headings import SKIPPED
from .interpolation import Sample, pose_at
from .stamps import Clock, time_column
from .table import Table

MAX_POSES = 5_000_000

_TUM = ("t", "x", "y", "z", "qx", "qy", "qz", "qw")
_EXPECTED = f"the columns t, x and y, nor the rows of a TUM file ({' '.join(_TUM)})"
_FLAG = "--truth-columns"
_ALIASES = {"tx": "x", "ty": "y", "tz": "z", "theta": "yaw"}
_SHORT_GAP = 0.5  # s that are always bridged
_GAP_STEPS = 3.5  # or this many of the file's usual steps, if that is longer
_HOLD = 0.02  # s beyond a sample


def with_truth_from(path: Path, records: Iterable[Record], columns: str = "") -> Iterator[Record]:
    """The records, with the file's pose as their truth. It is None in gaps and beyond the ends.

    `columns` names or renames the file's columns, as `--truth-columns` does.
    """
    try:
        poses = _read_poses(path, columns)
    except NoHeaderError as error:
        raise InputError(f"{error}. Name its columns in order, as in {_FLAG} t,x,y,_,yaw") from None
    except InputError as error:
        raise InputError(str(error).replace("--columns", _FLAG)) from None
    stamps = np.ascontiguousarray(poses[:, 0])
    steps = np.diff(stamps)
    longest_gap = max(_SHORT_GAP, _GAP_STEPS * float(np.median(steps)) if len(steps) else 0)

    def sample(index: int) -> Sample | None:
        return (stamps[index], poses[index, 1:].tolist()) if 0 <= index < len(poses) else None

    frames = 0
    covered = 0
    first = math.inf
    last = -math.inf
    for record in records:
        stamp = record.frame.stamp
        after = int(stamps.searchsorted(stamp))
        pose = pose_at(stamp, sample(after - 1), sample(after), longest_gap, _HOLD)
        frames, covered = frames + 1, covered + bool(pose)
        first, last = min(first, stamp), max(last, stamp)
        yield replace(record, truth=Truth(*map(float, pose)) if pose else None)
    spans = f"its t runs from {stamps[0]:.2f} to {stamps[-1]:.2f} s, and the log's from "
    spans += f"{first:.2f} to {last:.2f} s"
    if frames and not covered:
        raise InputError(f"{path} covers no frame: {spans}; put both on one clock")
    if covered < 0.95 * frames:
        warn(f"{path} covers only {covered} of {frames} frames: {spans}")


def _is_header(names: list[str]) -> bool:
    return {"x", "y"} <= {_ALIASES.get(name, name) for name in names} and (
        time_column(names) is not None
    )


def _read_poses(path: Path, names: str) -> Array:
    """Rows (N, 5) of t, x, y, z and yaw, in the order of t."""
    values = array("d")
    with open_text(path) as file:
        table = Table(path, file, HeaderSearch(path, _is_header, _EXPECTED, names, default=_TUM))
        if not _is_header(table.names):
            raise InputError(f"{path}: {_FLAG} must name t, x and y")
        clock = Clock(table, time_column(table.names) or 0, _FLAG)
        named = _named(table, clock)
        columns = list(named.values())
        for count, row in enumerate(table):
            if count == MAX_POSES:
                raise InputError(f"{path} has over {MAX_POSES:,} poses, the limit; thin it")
            values.extend((clock(row), *table.numbers(row, columns)))
    rows = np.array(values).reshape(-1, 1 + len(named))
    rows[:, 1:][~(np.abs(rows[:, 1:]) < MAX_POSE_VALUE)] = np.nan
    cells = dict(zip(named, rows[:, 1:].T, strict=True))
    poses = np.full((len(rows), 5), np.nan)
    poses[:, 0] = rows[:, 0]
    for place, name in enumerate(Truth._fields, 1):
        if name in named:
            kind = "angle" if name == "yaw" else "length"
            poses[:, place] = cells[name] * table.scale(named[name], kind)
    if "yaw" not in named and set(_TUM[4:]) <= set(named):
        poses[:, 4] = _yaws(path, *(cells[name] for name in _TUM[4:]))
    poses = poses[np.isfinite(poses[:, 1:3]).all(axis=1)]
    if not len(poses):
        raise InputError(f"{path} has no row with a position")
    _, firsts = np.unique(poses[:, 0], return_index=True)
    if len(firsts) < len(np.unique(poses[:, :3], axis=0)):
        warn(f"{path}: stamps repeat, and the first pose of each is used; write t with more digits")
    return poses[firsts]


def _named(table: Table, clock: Clock) -> dict[str, int]:
    named: dict[str, int] = {}
    for column, name in enumerate(table.names):
        if (name := _ALIASES.get(name, name)) in (*_TUM[1:], "yaw"):
            if name in named:
                raise InputError(f"{table.path}: the column {name} is repeated; keep one")
            named[name] = column
    used = {*named.values(), *clock.columns}
    used |= {column for column, name in enumerate(table.names) if name == SKIPPED}
    if unused := [each.strip() for at, each in enumerate(table.headings) if at not in used]:
        warn(f"{table.path}: not used as truth: {', '.join(unused[:20])}")
    return named


def _yaws(path: Path, x: Array, y: Array, z: Array, w: Array) -> Array:
    """NaN where there is no rotation, as in a TUM file of positions alone."""
    norm = np.sqrt(x * x + y * y + z * z + w * w)
    given = norm[norm > 0]
    if 2 * np.sum(np.abs(given - 1) > 0.1) > len(given):
        raise InputError(
            f"{path}: qx, qy, qz, qw are no unit quaternion; expected {' '.join(_TUM)}"
        )
    known = (norm > 0) & bool(np.nan_to_num([x, y, z]).any())
    return np.where(known, np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z), np.nan)
