"""Delimited text as a stream of rows, whatever its delimiter, title and decimal mark."""

import csv
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

from ..model.types import InputError, InputWarning
from . import cells
from .text import write_text

_DELIMITERS = (",", ";", "\t", "|", " ")
_TITLE_LINES = 100
_PREVIEW_ROWS = 50
_LONGEST_LINE = 2_000_000
_UNIT = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]$|[ _](mm|cm|m|deg|rad|dbm|db|ms|us|ns|s|sec)$")

Row = tuple[int, list[str]]


def _name_and_unit(heading: str) -> tuple[str, str]:
    text = heading.strip().strip("\ufeff#%\"' ").lower()
    unit = _UNIT.search(text)
    name = re.sub(r"[\s\-.]+", "_", text[: unit.start()] if unit else text)
    return name, (unit[1] or unit[2] or "").strip() if unit else ""


class Table:
    """The rows under the first line that `is_header` accepts, with their line numbers.

    `names` are the headings in lower case, without the `units` that they end in.
    """

    def __init__(
        self, path: Path, file: TextIO, is_header: Callable[[list[str]], bool], expected: str
    ) -> None:
        self.path = path
        self._line, self._ended = 0, True
        lines = self._lines(file)
        self._delimiter, self._headings = self._header(lines, is_header, expected)
        self.names, self.units = map(list, zip(*map(_name_and_unit, self._headings), strict=True))
        rows = self._whole_rows(lines)
        self.preview = list(islice(rows, _PREVIEW_ROWS))
        self._rows = chain(self.preview, rows)
        seen = cells.decimal_mark(cell for _, row in self.preview for cell in row[:200])
        commas = any("," in cell for _, row in self.preview for cell in row)
        self._mark = seen or ("," if self._delimiter == ";" and commas else ".")

    def __iter__(self) -> Iterator[Row]:
        return self._rows

    def numbers(self, row: Row, columns: Sequence[int]) -> list[float]:
        """The values in some columns; NaN for an empty cell."""
        if self._mark == ".":
            try:
                return [float(row[1][column] or "nan") for column in columns]
            except ValueError:
                pass
        return [self._parsed(row, column, cells.number) for column in columns]

    def seconds(self, row: Row, column: int, unit: float = 1.0) -> float:
        """The time in a column."""
        return self._parsed(row, column, lambda cell, mark: cells.seconds(cell, mark, unit))

    def error(self, line: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {message}")

    def _parsed(self, row: Row, column: int, parse: Callable[[str, str], float]) -> float:
        try:
            return parse(row[1][column], self._mark)
        except ValueError as error:
            heading, cell = self._headings[column].strip(), row[1][column][:40]
            raise self.error(row[0], f"{heading} is {cell!r}: {error}") from None

    def _lines(self, file: TextIO) -> Iterator[str]:
        while line := file.readline(_LONGEST_LINE):
            self._line, self._ended = self._line + 1, line.endswith("\n")
            if len(line) == _LONGEST_LINE:
                raise self.error(self._line, "it is too long for a row; name a CSV file")
            yield line.strip("\0\x1a\n")

    def _split(self, line: str, delimiter: str) -> list[str]:
        if '"' not in line:
            return line.split(None if delimiter == " " else delimiter)
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise self.error(self._line, f"{error}; name a CSV file") from None

    def _header(
        self, lines: Iterator[str], is_header: Callable[[list[str]], bool], expected: str
    ) -> tuple[str, list[str]]:
        first = ""
        for line in islice(lines, _TITLE_LINES):
            first = first or line.strip()
            for delimiter in _DELIMITERS if "\0" not in line else ():
                headings = self._split(line, delimiter)
                while headings and not headings[-1].strip():
                    headings.pop()
                if len(headings) > 1 and is_header([_name_and_unit(h)[0] for h in headings]):
                    return delimiter, headings
        found = f"it starts with {first[:60]!r}" if first else "it is empty"
        raise InputError(f"{self.path} has no header with {expected}; {found}")

    def _whole_rows(self, lines: Iterator[str]) -> Iterator[Row]:
        width, short = len(self._headings), None
        endings: list[str] = []
        for line in lines:
            row = self._split(line, self._delimiter)
            if not "".join(row).strip() or line.startswith("# ") or row == self._headings:
                continue
            if short:
                raise self.error(short[0], f"it has {short[1]} cells; the header has {width}")
            if len(row) > width and "".join(row[width:]).strip():
                raise self.error(
                    self._line,
                    f"it has {len(row)} cells; the header has {width}. With decimal commas, "
                    "separate the cells by semicolons",
                )
            if len(row) < width or not (self._ended or _is_whole(row[width - 1], endings)):
                short = self._line, len(row)
            else:
                endings = [row[width - 1], *endings[:30]]
                yield self._line, row
        if short:
            message = f"{self.path}, line {short[0]}: the last row is cut off, and was left out"
            warnings.warn(message, InputWarning, stacklevel=1)


def _is_whole(cell: str, above: list[str]) -> bool:
    """Whether the last cell of a file with no final line end looks like the cells above it."""
    cell, above = cell.strip().lower(), [each.strip().lower() for each in above]
    if re.fullmatch(r"[-+]|[-+]?[\d.,]+e[-+]?", cell):
        return False
    if len(above) < 3:
        return True
    exponents = [len(each.partition("e")[2]) for each in above]
    short_exponent = len(cell.partition("e")[2]) < min(exponents)
    return not short_exponent and len(cell) >= min(map(len, above)) - 2


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a CSV file whose text cells stay text in a spreadsheet."""
    with write_text(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        for row in rows:
            writer.writerow(cells.inert(cell) if isinstance(cell, str) else cell for cell in row)
