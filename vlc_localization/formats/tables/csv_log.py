"""CSV logs as a stream of records.

A wide log has a row for each frame and a column for each LED; a long log, a row per reading.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from ...model.attitude import LEVEL, Attitude
from ...model.frame import MAX_POSE_VALUE, MAX_READINGS, Frame, Odometry, Record, Truth
from ...model.rotations import quaternion_from_rpy
from ...model.site import MAX_LED_ID
from ...model.types import Array, InputError
from ..outputs import write_text
from ..text import open_text
from .header import HeaderSearch, NoHeaderError
from .joining import joined
from .log_columns import ATTITUDE, EXPECTED, ODOMETRY, TRUTH, LogColumns, is_header
from .plausibility import Plausibility
from .table import Row, Table

MAX_ODOMETRY_SPEED = 8.0  # m/s; odometry that is faster is not in metres

_MAX_WIDE_LEDS = 64  # a larger site is written in the long form
_MAX_SORTED_CELLS = 10_000_000


@dataclass(frozen=True)
class CsvOptions:
    """How to read a CSV log. The truth's cells are not looked at unless `with_truth`."""

    with_truth: bool = True
    map_yaw: bool = True  # whether the quaternion's yaw is in the map frame
    columns: str = ""  # as given to --columns
    frame_rate: float = 0.0  # Hz; replaces the stamps after the first
    sort: bool = False
    gather_window: float = 0.0  # s; readings this close in time form one frame
    check_odometry: bool = True
    max_speed: float = MAX_ODOMETRY_SPEED  # m/s
    strict: bool = False  # raise an error, not a warning, for data that would spoil a track


def read_csv_log(path: Path, options: CsvOptions) -> Iterator[Record]:
    """One record for each frame."""
    with open_text(path) as file:
        try:
            table = Table(path, file, HeaderSearch(path, is_header, EXPECTED, options.columns))
        except NoHeaderError as error:
            raise InputError(
                f"{error}. Name its columns in order, as in --columns t,rss_1..4,_,x,y where _ "
                "skips one, or rename them, as in --columns 'Lamp A=rss_1,Lamp B=rss_2'"
            ) from None
        if not table.preview:
            raise InputError(f"{path} has a header and no whole row; record it again")
        yield from _Reader(table, options).records()


class _Reader:
    def __init__(self, table: Table, options: CsvOptions) -> None:
        columns = LogColumns(table)
        self._table = table
        self._options = options
        self._columns = columns
        self._attitude_columns = columns.group(ATTITUDE)
        self._odometry_columns = columns.group(ODOMETRY)
        self._odometry_scales = [columns.scale(name) for name in ODOMETRY if self._odometry_columns]
        has_truth = options.with_truth and columns.group(("x", "y"))
        truth = [name for name in TRUTH if name in columns.named] if has_truth else []
        self._truth_scales = {name: columns.scale(name) for name in truth}
        self._truth_columns = [columns.named[name] for name in truth]
        if columns.long:
            self._rss_columns = [columns.named["rss"]]
        else:
            self._rss_columns = list(columns.readings.values())
        self._check_rss_is_linear()
        columns.warn_of_unused(timed=bool(options.frame_rate))

    def _check_rss_is_linear(self) -> None:
        table = self._table
        values = np.array([table.numbers(row, self._rss_columns) for row in table.preview])
        values = values[np.isfinite(values)]
        if values.size > 2 and np.mean(values < -1) > 0.75:
            median = np.sort(values)[values.size // 2]
            raise InputError(
                f"{table.path}: RSS is mostly negative (median {median:g}), as dBm is; "
                "convert it to linear, 10^(dBm/10)"
            )

    def records(self) -> Iterator[Record]:
        path, options = self._table.path, self._options
        rows = self._sorted_rows() if options.sort else iter(self._table)
        records = self._long_records(rows) if self._columns.long else self._wide_records(rows)
        pose_columns = (self._attitude_columns, self._odometry_columns, self._truth_columns)
        pose_kinds = sum(1 for columns in pose_columns if columns)
        records = joined(path, records, pose_kinds, options.gather_window)
        if options.frame_rate:
            records = _at_rate(records, options.frame_rate)
        to_check = list(self._truth_scales)
        if options.check_odometry:
            to_check += ODOMETRY
        without_unit = {
            name: heading for name, heading in self._columns.unstated().items() if name in to_check
        }
        plausibility = Plausibility(path, without_unit, options.max_speed, options.strict)
        return plausibility.checked(records)

    def _sorted_rows(self) -> Iterator[Row]:
        table = self._table
        clock = self._columns.clock
        rows = []
        if clock is None:
            raise InputError(f"{table.path} has no t to sort by; name it with --columns OLD=t")
        for row in table:
            rows.append(row)
            if len(rows) * len(row.cells) > _MAX_SORTED_CELLS:
                raise table.error(row.line, f"--sort holds {_MAX_SORTED_CELLS:,} cells at most")
        return iter(sorted(rows, key=clock))

    def _wide_records(self, rows: Iterator[Row]) -> Iterator[Record]:
        table = self._table
        columns = self._columns
        clock = self._columns.clock
        ids = np.array(list(columns.readings))
        has_variance = np.isin(ids, list(columns.variances))
        variance_columns = [columns.variances[led_id] for led_id in ids[has_variance]]
        for count, row in enumerate(rows):
            variance = None
            if variance_columns:
                variance = np.full(len(ids), np.nan)
                variance[has_variance] = table.numbers(row, variance_columns)
            stamp = clock(row) if clock else float(count)
            yield self._record(row, stamp, ids, table.numbers(row, self._rss_columns), variance)

    def _long_records(self, rows: Iterator[Row]) -> Iterator[Record]:
        table = self._table
        named = self._columns.named
        clock = self._columns.clock
        assert clock
        columns = [named[name] for name in ("led_id", "rss", "variance") if name in named]
        readings: dict[int, list[float]] = {}  # by LED id: RSS, then variance if it has a column
        first = next(rows)  # of the current frame; it supplies the poses
        stamp = clock(first)
        time_column = clock.columns[-1]
        has_nanosec_column = len(clock.columns) > 1
        for row in chain([first], rows):
            led_id, *values = table.numbers(row, columns)
            # Most rows repeat their frame's time, which need not be parsed again.
            may_differ = has_nanosec_column or row.cells[time_column] != first.cells[time_column]
            row_stamp = clock(row) if may_differ else stamp
            # With a frame rate the stamps may repeat, so a repeated LED starts a frame too.
            repeat_starts_frame = self._options.frame_rate and led_id in readings
            if row_stamp != stamp or repeat_starts_frame:
                yield self._long_record(first, stamp, readings)
                first = row
                stamp = row_stamp
                readings = {}
            has_only_poses = math.isnan(led_id) and math.isnan(values[0])
            if has_only_poses:
                first = _fill_blank_cells(first, row)
                continue
            if not (0 <= led_id <= MAX_LED_ID and led_id.is_integer()):
                raise table.error(row.line, f"led_id is {led_id:g}; expected a whole number from 0")
            if int(led_id) in readings:
                remedy = "keep one, or if stamps repeat from frame to frame, pass --frame-rate"
                raise table.error(row.line, f"LED id {led_id:.0f} is repeated at one t; {remedy}")
            if len(readings) == MAX_READINGS:
                raise table.error(row.line, f"a frame has over {MAX_READINGS} readings; check t")
            readings[int(led_id)] = values
        yield self._long_record(first, stamp, readings)

    def _long_record(self, row: Row, stamp: float, readings: dict[int, list[float]]) -> Record:
        rss = [values[0] for values in readings.values()]
        variance = None
        if "variance" in self._columns.named:
            variance = np.array([values[1] for values in readings.values()])
        return self._record(row, stamp, np.array(list(readings)), rss, variance)

    def _record(
        self, row: Row, stamp: float, ids: Array, rss: list[float], variance: Array | None
    ) -> Record:
        frame = Frame(stamp, ids, np.array(rss), variance, self._attitude(row))
        return Record(frame, self._odometry(row), self._truth(row))

    def _attitude(self, row: Row) -> Attitude:
        if not self._attitude_columns:
            return LEVEL
        quaternion = self._table.numbers(row, self._attitude_columns)
        if _is_missing(math.hypot(*quaternion)):
            return LEVEL
        try:
            return Attitude.from_quaternion(quaternion, self._options.map_yaw)
        except InputError as error:
            raise self._table.error(row.line, str(error)) from None

    def _odometry(self, row: Row) -> Odometry | None:
        if not self._odometry_columns:
            return None
        values = self._table.numbers(row, self._odometry_columns)
        pose = [value * scale for value, scale in zip(values, self._odometry_scales, strict=True)]
        return None if _is_missing(math.hypot(*pose)) else Odometry(*pose)

    def _truth(self, row: Row) -> Truth | None:
        if not self._truth_columns:
            return None
        values = self._table.numbers(row, self._truth_columns)
        pose = {}
        for (name, scale), value in zip(self._truth_scales.items(), values, strict=True):
            if not _is_missing(value * scale):
                pose[name] = value * scale
        if "x" not in pose or "y" not in pose:
            return None
        return Truth(*(pose.get(name, math.nan) for name in TRUTH))


def _is_missing(value: float) -> bool:
    return math.isnan(value) or abs(value) >= MAX_POSE_VALUE


def _fill_blank_cells(row: Row, source: Row) -> Row:
    pairs = zip(row.cells, source.cells, strict=False)
    return Row(row.line, [own if own.strip() else other for own, other in pairs])


def _at_rate(records: Iterable[Record], rate: float) -> Iterator[Record]:
    """Restamp the records at `rate`, in Hz, from the first one's stamp."""
    start = 0.0
    for count, record in enumerate(records):
        if count == 0:
            start = record.frame.stamp
        yield replace(record, frame=replace(record.frame, stamp=start + count / rate))


def write_csv_log(path: Path, led_ids: Array, records: Iterable[Record]) -> int:
    """Write records that all have odometry and truth, and return how many there were."""
    stream = iter(records)
    first = next(stream, None)
    if first is None:
        raise InputError(f"{path}: there is no frame to write; raise the duration")
    tilted = first.frame.attitude is not LEVEL
    wide = len(led_ids) <= _MAX_WIDE_LEDS
    rss_headings = [f"rss_{led_id}" for led_id in led_ids] if wide else ["led_id", "rss"]
    attitude_headings = ATTITUDE if tilted else ()
    count = 0
    with write_text(path) as file:
        file.write(",".join(["t", *rss_headings, *attitude_headings, *ODOMETRY, *TRUTH]) + "\n")
        for record in chain([first], stream):
            assert record.odometry and record.truth
            frame = record.frame
            angles = frame.attitude.roll, frame.attitude.pitch, record.truth.yaw
            quaternion = quaternion_from_rpy(*angles) if tilted else ()
            poses = (*quaternion, *record.odometry, *record.truth)
            pose_cells = ",".join(f"{value:.12g}" for value in poses)
            readings = zip(frame.led_ids.tolist(), frame.rss, strict=True)
            rss_cells = {led_id: f"{rss:.9g}" for led_id, rss in readings}
            if wide:
                rows = [",".join(rss_cells.get(led_id, "") for led_id in led_ids.tolist())]
            else:
                rows = [f"{led_id},{cell}" for led_id, cell in rss_cells.items()]
            file.writelines(f"{frame.stamp!r},{row},{pose_cells}\n" for row in rows)
            count += 1
    return count
