"""Samples as a table, one a row, with a header or without."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

import numpy as np

from ...model.types import Array, InputError, warn
from ...signals.demodulator import Recording, SampleFormat
from ...signals.settings import SAMPLE_RATES, DemodulatorSettings
from ..tables import units
from ..tables.header import COMMENT, NUMERIC, Header, is_blank, split
from ..tables.headings import name_and_unit
from ..tables.stamps import time_column
from ..tables.table import Table

_BLOCK = 16_384  # rows
_MIN_CELLS = 20  # to tell a counter from samples
_COMMA_NUMBER = re.compile(r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?")
_NOT_FINITE = re.compile(r"-?nan|-?inf|#?n/?a", re.IGNORECASE)
_TIME_SLACK = 0.02  # s by which the stated times may differ from the counted
_RATE_SLACK = 1e-3


def read_csv_samples(path: Path, file: TextIO, settings: DemodulatorSettings) -> Recording:
    """The sample rate is that of `settings`, or else comes from a column of times."""
    table = Table(path, file, partial(_header, path))
    time = time_column(table.names) if len(table.names) > 1 else None
    blocks = _blocks(table, _channel(table, settings.channel, time), time)
    first = next(blocks, None)
    if first is None:
        raise InputError(f"{path} has no whole row of samples; record it again")
    rate = settings.sample_rate or _rate_of(path, first[1])
    return Recording(SampleFormat(rate), _samples(path, chain([first], blocks), rate), None)


def _header(path: Path, lines: list[str]) -> Header:
    """Samples may stand under any heading, or none, so only one that names a time is kept."""
    top = next((at for at, line in enumerate(lines) if _starts_with_a_number(line)), None)
    if top is None:
        found = f"it starts with {lines[0].strip()[:60]!r}" if lines else "it is empty"
        raise InputError(f"{path} is not a WAV file, nor text with one sample a line; {found}")
    above = [at for at in range(top) if not is_blank(lines[at])]
    delimiter = next((each for each in ";\t|," if each in lines[top]), " ")
    if above and _is_one_column(lines[above[-1]], lines[top:]):
        delimiter = ";"
    width = len(split(lines[top].rstrip(delimiter + " \n"), delimiter))
    for at in above[-2:]:  # an oscilloscope puts the units on a line of their own
        line = re.sub(r"(?<=\w)\s+(?=[(\[])", "", lines[at].lstrip("#%/ "))
        cells = split(line.rstrip(delimiter + " \n"), delimiter)
        names = [name_and_unit(cell)[0] for cell in cells]
        if len(cells) == width > 1 and time_column(names) is not None:
            return Header(delimiter, cells, cells, at + 1)
    return Header(delimiter, [], [f"column {number}" for number in range(width)], top)


def _starts_with_a_number(line: str) -> bool:
    cell = re.split("[,;\t|]", line.lstrip(",;"))[0].strip("\"' \n")
    return bool(NUMERIC.fullmatch(cell[:64].replace("\xa0", " ")) or _NOT_FINITE.fullmatch(cell))


def _is_one_column(heading: str, rows: list[str]) -> bool:
    """Under a single heading, a comma is a decimal mark."""
    is_single = not COMMENT.match(heading) and not re.search("[,;\t]", heading)
    numbers = (row.strip() for row in rows if _starts_with_a_number(row))
    return is_single and all(map(_COMMA_NUMBER.fullmatch, numbers))


def _channel(table: Table, given: int | None, time: int | None) -> int:
    """The column of the samples."""
    width = len(table.names)
    if given is not None:
        if given >= width:
            raise InputError(f"{table.path} has no column {given}; expected 0 to {width - 1}")
        return given
    table.lengthen_preview(150)
    candidates = [at for at in range(width) if at != time and _is_signal(table, at)]
    if len(candidates) == 1:
        return candidates[0]
    if not candidates and width * len(table.preview) <= _MIN_CELLS:
        return 0
    raise InputError(
        f"{table.path} has {len(candidates)} columns that could be samples; name one with "
        "--channel, from 0. If a comma marks decimals, put a heading above the column"
    )


def _is_signal(table: Table, column: int) -> bool:
    """Whether a column has numbers that do not just count up."""
    values: list[float] = []
    for row in table.preview:
        with suppress(InputError):
            values += filter(math.isfinite, table.numbers(row, [column]))
    counts_up = values == sorted(values) and len(set(values)) > len(values) / 2
    return bool(values) and not counts_up


def _blocks(table: Table, channel: int, time: int | None) -> Iterator[tuple[Array, list[float]]]:
    """Samples, and their times in seconds if the table has those in a known unit."""
    unit = None if time is None else units.scale(table.units[time], "time")
    rows = iter(table)
    while block := list(islice(rows, _BLOCK)):
        times = (
            [table.seconds(row, time, unit) for row in block] if unit and time is not None else []
        )
        yield np.array([table.numbers(row, [channel])[0] for row in block]), times


def _rate_of(path: Path, times: list[float]) -> float:
    span = times[-1] - times[0] if times else 0.0
    if not span > 0 or not SAMPLE_RATES[0] <= (len(times) - 1) / span <= SAMPLE_RATES[1]:
        raise InputError(
            f"{path} has no column t of seconds that gives its sample rate; pass --sample-rate"
        )
    return (len(times) - 1) / span


def _samples(
    path: Path, blocks: Iterator[tuple[Array, list[float]]], rate: float
) -> Iterator[Array]:
    """Warns, once, if the times disagree with the count of samples."""
    count, start, has_warned = 0, math.nan, False
    for samples, times in blocks:
        if times and not count:
            start = times[0]
        count += len(samples)
        if times and not has_warned:
            stated = times[-1] - start
            counted = (count - 1) / rate
            has_warned = abs(stated - counted) > _TIME_SLACK + _RATE_SLACK * counted
            if has_warned:
                warn(
                    f"{path}: its times span {stated:g} s where {rate:g} samples a second make "
                    f"{counted:g} s. The log goes by the count; check the rate, and look for gaps"
                )
        yield samples
