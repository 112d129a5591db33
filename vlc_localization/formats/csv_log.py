"""CSV logs, wide or long, as a stream of records."""

import math
import warnings
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from ..model.attitude import LEVEL, Attitude
from ..model.frame import MAX_READINGS, Frame, Odometry, Record, Truth
from ..model.rotations import quaternion_from_rpy
from ..model.site import MAX_LED_ID
from ..model.types import Array, InputError, InputWarning
from .log_columns import ATTITUDE, EXPECTED, ODOMETRY, TRUTH, LogColumns, is_header
from .table import Row, Table
from .text import open_text, write_text

_WIDEST = 64  # LEDs; a larger site is written in the long form


def read_csv_log(path: Path, with_truth: bool, map_yaw: bool) -> Iterator[Record]:
    """One record for each frame. The truth's cells are not looked at unless `with_truth`."""
    with open_text(path) as file:
        table = Table(path, file, is_header, EXPECTED)
        if not table.preview:
            raise InputError(f"{path} has a header and no whole row; record it again")
        yield from _Reader(table, with_truth, map_yaw).records()


class _Reader:
    def __init__(self, table: Table, with_truth: bool, map_yaw: bool) -> None:
        self._table, self._map_yaw = table, map_yaw
        self._columns = columns = LogColumns(table)
        self._attitude, self._odometry = columns.group(ATTITUDE), columns.group(ODOMETRY)
        self._truth = with_truth and bool(columns.group(TRUTH[:2]))
        self._rss = [columns.named["rss"]] if columns.long else list(columns.readings.values())
        values = np.array([table.numbers(row, self._rss) for row in table.preview])
        values = values[np.isfinite(values)]
        if values.size > 2 and np.mean(values < -1) > 0.75:
            raise InputError(
                f"{table.path}: RSS is mostly negative (median {np.median(values):g}), as dBm is; "
                "convert it to linear, 10^(dBm/10)"
            )

    def records(self) -> Iterator[Record]:
        return self._long() if self._columns.long else self._wide()

    def _wide(self) -> Iterator[Record]:
        table, columns = self._table, self._columns
        ids = np.array(list(columns.readings))
        given = np.isin(ids, list(columns.variances))
        variance_columns = [columns.variances[led_id] for led_id in ids[given]]
        for count, row in enumerate(table):
            variance = None
            if variance_columns:
                variance = np.full(len(ids), np.nan)
                variance[given] = table.numbers(row, variance_columns)
            stamp = self._stamp(row) if "t" in columns.named else float(count)
            yield self._record(row, stamp, ids, table.numbers(row, self._rss), variance)

    def _long(self) -> Iterator[Record]:
        table, named = self._table, self._columns.named
        columns = [named[name] for name in ("led_id", "rss", "variance") if name in named]
        readings: dict[int, list[float]] = {}
        first, stamp, warned = table.preview[0], self._stamp(table.preview[0]), False
        for row in table:
            if row[1][named["t"]] != first[1][named["t"]] and (now := self._stamp(row)) != stamp:
                yield self._long_record(first, stamp, readings)
                if now < stamp and not warned:
                    message = f"{table.path}, line {row[0]}: t goes back; sort a long log by t"
                    warnings.warn(message, InputWarning, stacklevel=1)
                    warned = True
                first, stamp, readings = row, now, {}
            led_id, *values = table.numbers(row, columns)
            if math.isnan(led_id) and math.isnan(values[0]):
                continue
            if not (0 <= led_id <= MAX_LED_ID and led_id.is_integer()):
                raise table.error(row[0], f"led_id is {led_id:g}; expected a whole number from 0")
            if int(led_id) in readings:
                raise table.error(row[0], f"LED id {led_id:.0f} is repeated at one t; keep one")
            if len(readings) == MAX_READINGS:
                raise table.error(row[0], f"a frame has over {MAX_READINGS} readings; check t")
            readings[int(led_id)] = values
        yield self._long_record(first, stamp, readings)

    def _long_record(self, row: Row, stamp: float, readings: dict[int, list[float]]) -> Record:
        rss, variance = ([each[at] for each in readings.values()] for at in (0, -1))
        given = np.array(variance) if "variance" in self._columns.named else None
        return self._record(row, stamp, np.array(list(readings)), rss, given)

    def _stamp(self, row: Row) -> float:
        column = self._columns.named["t"]
        return self._table.seconds(row, column, self._columns.units[column])

    def _values(self, row: Row, columns: list[int]) -> list[float]:
        """In SI units; empty unless every cell has a value."""
        if not columns:
            return []
        values, units = self._table.numbers(row, columns), self._columns.units
        values = [value * units[column] for value, column in zip(values, columns, strict=True)]
        return values if math.hypot(*values) < 1e12 else []

    def _record(
        self, row: Row, stamp: float, ids: Array, rss: list[float], variance: Array | None
    ) -> Record:
        attitude, truth = LEVEL, None
        if quaternion := self._values(row, self._attitude):
            try:
                attitude = Attitude.from_quaternion(quaternion, self._map_yaw)
            except InputError as error:
                raise self._table.error(row[0], str(error)) from None
        if self._truth:
            named = self._columns.named
            cells = (self._values(row, [named[name]] if name in named else []) for name in TRUTH)
            truth = Truth(*(cell[0] if cell else math.nan for cell in cells))
            truth = None if math.isnan(truth.x + truth.y) else truth
        odometry = self._values(row, self._odometry)
        frame = Frame(stamp, ids, np.array(rss), variance, attitude)
        return Record(frame, Odometry(*odometry) if odometry else None, truth)


def write_csv_log(path: Path, led_ids: Array, records: Iterable[Record]) -> int:
    """Write records that all have odometry and truth, and return how many there were."""
    stream, count = iter(records), 0
    first = next(stream, None)
    if first is None:
        raise InputError(f"{path}: there is no frame to write; raise the duration")
    tilted, wide = first.frame.attitude is not LEVEL, len(led_ids) <= _WIDEST
    readings = [f"rss_{led_id}" for led_id in led_ids] if wide else ["led_id", "rss"]
    with write_text(path) as file:
        file.write(",".join(["t", *readings, *(ATTITUDE * tilted), *ODOMETRY, *TRUTH]) + "\n")
        for record in chain([first], stream):
            frame, count = record.frame, count + 1
            assert record.odometry and record.truth
            attitude = quaternion_from_rpy(
                frame.attitude.roll, frame.attitude.pitch, record.truth.yaw
            )
            tail = ",".join(
                f"{v:.12g}" for v in (*attitude * tilted, *record.odometry, *record.truth)
            )
            cells = {i: f"{v:.9g}" for i, v in zip(frame.led_ids.tolist(), frame.rss, strict=True)}
            if wide:
                rows = [",".join(cells.get(led_id, "") for led_id in led_ids.tolist())]
            else:
                rows = [f"{led_id},{cell}" for led_id, cell in cells.items()]
            file.writelines(f"{frame.stamp!r},{row},{tail}\n" for row in rows)
    return count
