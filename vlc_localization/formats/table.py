"""Delimited text as a stream of rows, whatever its delimiter, title and decimal mark."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

from ..model.types import InputError
from . import cells, units
from .headings import name_and_unit, named_in_order, renamed
from .text import write_text
from .unpacking import warn

_DELIMITERS = (",", ";", "\t", "|", " ")
_TITLE_LINES = 1000
_PREVIEW_ROWS = 50
_LONGEST_LINE = 2_000_000
_MOST_COLUMNS = 50_000
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]{3,6}[!?]|N/A)|%|//)+\s*")  # but not #N/A or #DIV/0!
_SUMMARY = re.compile(
    r"\W*(grand |sub)?(totals?|sum|summe|gesamt|mean|average|avg|median|min|max|std|count)\b", re.I
)
_NUMERIC = re.compile(r"\s*[-+−]?[.,]?\d[-+\d.,:/ eETZ]*\s*")

Row = tuple[int, list[str]]


class NoHeaderError(InputError):
    """No line of a file names the columns that were looked for."""


class Table:
    """The rows under the first line that `is_header` accepts, with their line numbers.

    `names` are the `headings` in lower case, without the `units` that they end in. `columns` is
    the user's word on them: `OLD=NEW,...`, or a name for each. With `bare`, a file that has no
    header is taken to have those columns.
    """

    def __init__(
        self,
        path: Path,
        file: TextIO,
        is_header: Callable[[list[str]], bool],
        expected: str,
        columns: str = "",
        bare: Sequence[str] = (),
    ) -> None:
        self.path, self._is_header, self._columns = path, is_header, columns
        self._line, self._ended, self._delimiter = 0, True, ","
        self._header_cells: list[str] = []
        self.headings: list[str] = []
        lines = self._lines(file)
        first = self._read_header(lines, expected, bare)
        self.names, self.units = map(list, zip(*map(name_and_unit, self.headings), strict=True))
        rows = self._whole_rows(chain(first, lines))
        self.preview = list(islice(rows, _PREVIEW_ROWS))
        self._take_row_of_units()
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

    def scale(self, column: int, kind: str) -> float:
        """Metres, radians or seconds in one unit of a column of `kind` length, angle or time."""
        scale = units.scale(self.units[column], kind)
        if scale is None:
            heading, known = self.headings[column].strip(), units.COMMON[kind]
            mend = f"rename it, or for a log pass --columns '{heading}={self.names[column]}_"
            raise InputError(
                f"{self.path}: the column {heading} has an unknown unit of {kind}, "
                f"{self.units[column]!r}; expected {', '.join(known)}. If it is one of them, "
                f"{mend}{known[0]}'"
            )
        return scale

    def error(self, line: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {message}")

    def _parsed(self, row: Row, column: int, parse: Callable[[str, str], float]) -> float:
        try:
            return parse(row[1][column], self._mark)
        except ValueError as error:
            heading, cell = self.headings[column].strip(), row[1][column][:40]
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
            line = line.strip() if delimiter == " " else line
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise self.error(self._line, f"{error}; name a CSV file") from None

    def _read_header(self, lines: Iterator[str], expected: str, bare: Sequence[str]) -> list[str]:
        """Find the headings and the delimiter, and return the first line below them, if any."""
        in_order = named_in_order(self._columns)
        start, numbers, budget = "", 0, 2 * _LONGEST_LINE
        for line in islice(lines, _TITLE_LINES):
            start, budget = start or line.strip(), budget - len(line)
            if budget < 0:
                break
            if not line.strip(',;\t "') or "\0" in line or (not in_order and self._heads(line)):
                continue
            if _COMMENT.match(line):
                continue
            if self.headings:
                self._fit_delimiter(line, len(self.headings))
                return [line]
            count = max(self._numbers_in(line, each) for each in _DELIMITERS)
            numbers, given = max(numbers, count), in_order or list(bare)
            if count and given and self._fit_delimiter(line, len(given)):
                self.headings = given
                return [line]
        if self.headings:
            return []
        if in_order:
            raise InputError(
                f"{self.path}: --columns names {len(in_order)} columns, and its rows have {numbers}"
            )
        found = f"it starts with {start[:60]!r}" if start else "it is empty"
        raise NoHeaderError(f"{self.path} has no header with {expected}; {found}")

    def _heads(self, line: str) -> bool:
        """Take the headings from this line, if it is a header. A later one beats a title."""
        mark = _COMMENT.match(line)
        if self.headings and (mark or sum(map(str.isalpha, line)) < 2):
            return False
        for delimiter in _DELIMITERS:
            text = line[mark.end() :] if mark and line[mark.end() :][:1] != delimiter else line
            found = self._split(text, delimiter)
            while found and not found[-1].strip():
                found.pop()
            if len(found) > _MOST_COLUMNS:
                raise self.error(self._line, f"it has over {_MOST_COLUMNS:,} columns, the limit")
            if delimiter == " ":  # a unit belongs to the word before it
                found = re.sub(r"\0(?=[(\[])", " ", "\0".join(found)).split("\0")
            headings, absent = renamed(found, self._columns)
            if len(found) > 1 and self._is_header([name_and_unit(h)[0] for h in headings]):
                if absent and not mark:
                    raise InputError(
                        f"{self.path} has no column {absent[0]}, which --columns renames; write "
                        f"OLD=NEW with OLD among {', '.join(found[:40])}"
                    )
                if not absent:
                    self._delimiter, self._header_cells, self.headings = delimiter, found, headings
                    return True
        return False

    def _numbers_in(self, line: str, delimiter: str) -> int:
        """How many cells a line has, if most of those that are filled are numbers; else 0."""
        row = self._split(line, delimiter)
        filled = [cell for cell in row[:200] if cell.strip().lower() not in ("", "nan")]
        numeric = sum(bool(_NUMERIC.fullmatch(cell[:64])) for cell in filled)
        return len(row) if 2 * numeric > len(filled) else 0

    def _fit_delimiter(self, line: str, width: int) -> bool:
        """Take the delimiter from a row: `numpy.savetxt` does not give the header the rows' own."""
        if self.headings and len(self._split(line, self._delimiter)) > 1:
            return True
        for delimiter in (";", "\t", "|", " ", ","):
            count = self._numbers_in(line.replace(", ", ","), delimiter)
            if count == width or (count == width + 1 and line.rstrip().endswith(delimiter)):
                self._delimiter = delimiter
                return True
        return False

    def _take_row_of_units(self) -> None:
        row = [cell.strip(" ()[]").lower() for cell in self.preview[0][1]] if self.preview else []
        if any(map(units.is_unit, row)) and not any(_NUMERIC.match(cell[:64]) for cell in row):
            self.units = [own or below for own, below in zip(self.units, row, strict=False)]
            del self.preview[0]

    def _whole_rows(self, lines: Iterator[str]) -> Iterator[Row]:
        width, short, summed = len(self.headings), None, False
        endings: list[str] = []
        above: list[str] = []
        for line in lines:
            usual = line[:1].isdigit()
            if not usual and _COMMENT.match(line):
                continue
            row = self._split(line, self._delimiter)
            if not usual and (not "".join(row).strip() or row == self._header_cells):
                continue
            if not usual and _is_summary(row, above):
                if not summed:
                    warn(f"{self.path}, line {self._line}: a row of totals was left out")
                summed = True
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
                above = row
                yield self._line, row
        if short:
            warn(f"{self.path}, line {short[0]}: the last row is cut off, and was left out")


def _is_summary(row: list[str], above: list[str]) -> bool:
    """Whether a row starts with a word such as Total, in a column that holds no words."""
    column, label = next((at, cell) for at, cell in enumerate(row) if cell.strip())
    return bool(
        _SUMMARY.match(label[:64]) and column < len(above) and _NUMERIC.match(above[column][:64])
    )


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
