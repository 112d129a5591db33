"""Samples as text, one a line, with a header or without. `Table` is too slow for so many rows."""

import csv
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import TextIO

import numpy as np

from ...model.types import Array, InputError, warn
from ...signals.demodulator import Recording, SampleFormat
from ...signals.settings import SAMPLE_RATES, DemodulatorSettings
from ..tables import cells, units
from ..tables.header import COMMENT, row_of_units
from ..tables.headings import name_and_unit

_BLOCK = 1 << 18  # characters
_LONGEST_LINE, _TITLE_LINES, _PREVIEW_ROWS = 10_000, 1000, 200
_FEWEST_ROWS = 20  # to tell a counter from samples
_NUMERIC = r"[\s\"']*(?:[-+−]?[.,\uff0e]?\d[-+−\d\s.\uff0e:/'’etz]*|-?nan|-?inf\w*|#?n/?a)[\s\"']*"
_ROW = re.compile(f"[,;]?{_NUMERIC}([,;\t|].*)?", re.IGNORECASE)  # one that starts with a number
_NUMBER_SECOND = re.compile(f"[^,;\t|]*[,;\t|]{_NUMERIC}", re.IGNORECASE)
_COMMA_NUMBER = re.compile(r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?")
_TIMES = ("t", "time", "timestamp", "stamp", "elapsed", "second", "seconds")
_TIME_SLACK = (0.02, 1e-3)  # s, and a share


def read_csv_samples(path: Path, file: TextIO, settings: DemodulatorSettings) -> Recording:
    """The sample rate is that of `settings`, or else comes from a column of times."""
    blocks = _lines(path, file)
    first = next(blocks, [])
    top = next((at for at, line in enumerate(first[:_TITLE_LINES]) if _ROW.fullmatch(line)), None)
    if top is None:
        found = f"it starts with {first[0][:60]!r}" if first else "it is empty"
        raise InputError(f"{path} is not a WAV file, nor text with one sample a line; {found}")
    if not settings.sample_rate and top > 1 and _has_a_bad_time(*first[top - 2 : top]):
        top -= 1
    above = [line for line in first[:top] if line.strip(',;\t "')]
    columns = _Columns(path, ["", "", *above][-2:], first[top:], settings.channel)
    if not settings.sample_rate:
        columns.check_time(first[top], top + 1)
    rows = columns.rows(chain([first[top:]], blocks), top + 1)
    start = next(rows)
    rate = settings.sample_rate or _rate_of(path, start)
    return Recording(SampleFormat(rate), _samples(path, chain([start], rows), rate), None)


def _has_a_bad_time(heading: str, line: str) -> bool:
    """Whether a line that starts with no number is a row all the same, and no second heading."""
    upper, lower = (name_and_unit(re.split("[,;\t|]", each)[0])[0] for each in (heading, line))
    return upper in _TIMES and lower not in _TIMES and bool(_NUMBER_SECOND.fullmatch(line))


def _lines(path: Path, file: TextIO) -> Iterator[list[str]]:
    count = 0
    while text := file.read(_BLOCK):
        text += file.readline(_LONGEST_LINE + 1)
        lines = text.replace("\ufeff", "").rstrip("\0\x1a").split("\n")
        if max(map(len, lines)) > _LONGEST_LINE:
            line = count + 1 + [len(each) > _LONGEST_LINE for each in lines].index(True)
            raise InputError(
                f"{path}, line {line}: it is over {_LONGEST_LINE:,} characters long, the limit; "
                "write one sample a line, or name a WAV file"
            )
        # With no line end, a last line that is shorter than all near it has been cut off.
        if len(lines[-1]) < max(min(map(len, lines[-50:-1]), default=0), 1):
            lines.pop()
        count += len(lines)
        yield lines


class _Columns:
    """Which cells of a line are the sample and its time, and how they are written."""

    def __init__(self, path: Path, above: list[str], lines: list[str], channel: int | None) -> None:
        self._path, heading = path, above[-1]
        lines = [line.strip() for line in lines[:_PREVIEW_ROWS] if _ROW.fullmatch(line)]
        self._delimiter: str | None = next((each for each in ";\t|," if each in lines[0]), None)
        # Under one heading, a comma is a decimal mark.
        alone = not COMMENT.match(heading) and re.fullmatch("[^,;\t]+", heading)
        if alone and all(map(_COMMA_NUMBER.fullmatch, lines)):
            self._delimiter = ";"
        preview = [self._cells(line) for line in lines]
        self._width = width = max(map(len, preview))
        self._mark = cells.decimal_mark(chain.from_iterable(preview)) or (
            "," if self._delimiter != "," and "," in "".join(lines) else "."
        )
        names = self._names(*above)
        times = [at for at, (name, _) in enumerate(names) if name in _TIMES and width > 1]
        self._unit = (units.scale(names[times[0]][1], "time") or math.nan) if times else math.nan
        if channel is None:
            others = [at for at in range(width) if at not in times and self._varies(preview, at)]
            if len(others) > 1 or (not others and width * len(preview) > _FEWEST_ROWS):
                raise InputError(
                    f"{path} has {len(others)} columns that could be samples; name one with "
                    "--channel, from 0. If a comma marks decimals, put a heading above the column"
                )
            channel = others[0] if others else 0
        elif channel >= width:
            raise InputError(f"{path} has no column {channel}; expected 0 to {width - 1}")
        self._wanted = [channel, *times[:1]]

    def rows(self, blocks: Iterator[list[str]], line: int) -> Iterator[Array]:
        """For each block of lines, the samples (N, 1), or samples and seconds (N, 2)."""
        for lines in blocks:
            values = self._plain(lines)
            if values is None:
                rows = [self._row(text, line + at) for at, text in enumerate(lines)]
                values = np.reshape([row for row in rows if row], (-1, len(self._wanted)))
            line += len(lines)
            yield values

    def check_time(self, text: str, line: int) -> None:
        """Raise InputError if this row should have a time, and has none."""
        if not math.isnan(self._unit):
            self._row(text, line)

    def _names(self, upper: str, lower: str) -> list[tuple[str, str]]:
        """Each column's name and unit. An oscilloscope puts the units on a line of their own."""
        first, second = (
            self._cells(re.sub(r"(?<=\w)\s+(?=[(\[])", "", line.lstrip("#%/ ")))
            for line in (upper, lower)
        )
        if len(second) != self._width:
            return []
        names, below = [name_and_unit(each) for each in first], row_of_units(second)
        if len(names) == len(below) and any(name in _TIMES for name, _ in names):
            return [(name, own or unit) for (name, own), unit in zip(names, below, strict=True)]
        return [name_and_unit(each) for each in second]

    def _plain(self, lines: list[str]) -> Array | None:
        """The fast way, for lines of nothing but numbers."""
        if self._mark == "." and any(map(str.strip, lines)):
            with suppress(ValueError), np.errstate(all="ignore"):
                values = np.loadtxt(lines, delimiter=self._delimiter, comments=None, ndmin=2)
                if values.shape[1] == self._width:
                    return values[:, self._wanted] * [1, self._unit][: len(self._wanted)]
        return None

    def _row(self, text: str, line: int) -> list[float]:
        if not text.strip(',;\t|" ') or COMMENT.match(text):
            return []
        row = self._cells(text)
        row += [""] * (self._width - len(row)) * (self._delimiter is not None)
        try:
            if len(row) != self._width:
                raise ValueError(f"it has {len(row)} cells, and the first row has {self._width}")
            sample = cells.number(row[self._wanted[0]], self._mark)
            times = [cells.seconds(row[at], self._mark, self._unit) for at in self._wanted[1:]]
        except ValueError as error:
            why = str(error).partition(" or an empty cell")[0]
            raise InputError(f"{self._path}, line {line} is {text[:40]!r}: {why}") from None
        return [sample, *times]

    def _cells(self, line: str) -> list[str]:
        if self._delimiter is None:
            return [cell.strip("\"'") for cell in line.split()]
        line = line.replace("\0", "").replace("\r", "").rstrip(self._delimiter + " ")
        return next(csv.reader([line], delimiter=self._delimiter, skipinitialspace=True), [])

    def _varies(self, preview: list[list[str]], column: int) -> bool:
        """Whether a column has numbers that do not just count up."""
        values = []
        for row in preview:
            with suppress(ValueError, IndexError):
                values.append(cells.number(row[column], self._mark))
        values = [value for value in values if math.isfinite(value)]
        return bool(values) and not (values == sorted(values) and len({*values}) > len(values) / 2)


def _rate_of(path: Path, rows: Array) -> float:
    span = float(rows[-1, 1]) - float(rows[0, 1]) if rows.shape[1] == 2 else math.nan
    if not span > 0 or not SAMPLE_RATES[0] <= (len(rows) - 1) / span <= SAMPLE_RATES[1]:
        raise InputError(
            f"{path} has no column t of seconds that gives its sample rate; pass --sample-rate"
        )
    return (len(rows) - 1) / span


def _samples(path: Path, blocks: Iterator[Array], rate: float) -> Iterator[Array]:
    count, start, warned = 0, math.nan, False
    for rows in blocks:
        if len(rows) and rows.shape[1] == 2 and not warned:
            start = start if count else float(rows[0, 1])
            stated, counted = float(rows[-1, 1]) - start, (count + len(rows) - 1) / rate
            if warned := abs(stated - counted) > _TIME_SLACK[0] + _TIME_SLACK[1] * counted:
                warn(
                    f"{path}: its times span {stated:g} s where {rate:g} samples a second make "
                    f"{counted:g} s. The log goes by the count; check the rate, and look for gaps"
                )
        count += len(rows)
        yield rows[:, 0]
