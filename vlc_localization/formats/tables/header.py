"""Finding a table's header and delimiter, among titles and comments."""

import csv
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ...model.types import InputError
from . import units
from .headings import name_and_unit, named_in_order, renamed

COMMENT = re.compile(r"\s*(#(?![A-Z/0]{3,6}[!?]|N/A)|%|//)+\s*")  # but not #N/A or #DIV/0!
NUMERIC = re.compile(r"\s*[-+−]?[.,]?\d[-+\d.,:/ eETZ]*\s*")

_DELIMITERS = (",", ";", "\t", "|", " ")
_MAX_COLUMNS = 50_000
_MAX_HEADER_LINES = 50  # since a heading in quotes may hold line breaks


class NoHeaderError(InputError):
    """No line of a file names the columns that were looked for."""


class Header(NamedTuple):
    delimiter: str
    cells: list[str]  # as the file has them; none if it has no header
    headings: list[str]  # as the user has renamed them
    end: int  # the count of lines above the first row


def csv_rows(lines: Iterable[str], delimiter: str) -> Any:
    """A `csv.reader`. The delimiter " " stands for any run of spaces and tabs."""
    lines = (line.replace("\0", "\ufffd") for line in lines)  # Python 3.10's reader refuses NUL
    if delimiter == " ":
        lines = (" ".join(line.split()) + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def split(line: str, delimiter: str) -> list[str]:
    """The cells of one line."""
    return next(csv_rows([line], delimiter), [])


def is_blank(line: str) -> bool:
    return not line.strip(',;\t "\n')


def row_of_units(cells: list[str]) -> list[str]:
    """The units, if that is what a row below the header holds; else nothing."""
    row = [cell.strip(" ()[]").lower() for cell in cells]
    named = any(cell in ("-", "hz", "khz") or units.is_unit(cell) for cell in row)
    return row if named and not any(NUMERIC.match(cell[:64]) for cell in row) else []


class HeaderSearch:
    """Finds the line whose names `is_header` accepts, which are described as `expected`.

    `columns` is the user's `OLD=NEW,...`, or a name for each column. A file with no header is
    taken to have the `default` columns, if there are any.
    """

    def __init__(
        self,
        path: Path,
        is_header: Callable[[list[str]], bool],
        expected: str,
        columns: str = "",
        default: Sequence[str] = (),
    ) -> None:
        self._path = path
        self._is_header = is_header
        self._expected = expected
        self._columns = columns
        self._default = list(default)

    def __call__(self, lines: list[str]) -> Header:
        start = next((line.strip() for line in lines if line.strip()), "")
        if "\0" in start:
            raise InputError(f"{self._path} is binary, or UTF-16 with no mark; save it as UTF-8")
        if names := named_in_order(self._columns):
            if header := _without_header(lines, names):
                return header
            width = max(map(_most_numbers_in, lines[-10:]), default=0)
            raise InputError(
                f"{self._path}: --columns names {len(names)} columns, and its rows have {width}"
            )
        if header := self._named_header(lines) or _without_header(lines, self._default):
            return header
        found = f"it starts with {start[:60]!r}" if start else "it is empty"
        raise NoHeaderError(f"{self._path} has no header with {self._expected}; {found}")

    def _named_header(self, lines: list[str]) -> Header | None:
        """A title or a comment can pass for a header, so the first row decides between them."""
        candidates: list[Header] = []  # the likeliest first
        for at, line in enumerate(lines):
            if is_blank(line) or any(at < each.end for each in candidates):
                continue
            is_comment = bool(COMMENT.match(line))
            is_row = bool(candidates) and not is_comment
            header = None if is_row and _most_numbers_in(line) else self._as_header(lines, at)
            if header:
                candidates.insert(len(candidates) if is_comment else 0, header)
            elif is_row:
                fitting = filter(None, (_fitted(each, line) for each in candidates))
                return next(fitting, candidates[0])._replace(end=at)
        return candidates[0]._replace(end=len(lines)) if candidates else None

    def _as_header(self, lines: list[str], at: int) -> Header | None:
        line = lines[at]
        following = lines[at + 1 : at + _MAX_HEADER_LINES]
        comment = COMMENT.match(line)
        uncommented = line[comment.end() :] if comment else line
        for delimiter in _DELIMITERS:
            # Before a delimiter, # is the heading of a column.
            first = line if uncommented.startswith(delimiter) else uncommented
            reader = csv_rows([first, *following], delimiter)
            cells = _headings_among(next(reader), delimiter)
            if len(cells) > _MAX_COLUMNS:
                raise InputError(f"{self._path} has over {_MAX_COLUMNS:,} columns, the limit")
            headings, absent = renamed(cells, self._columns)
            if len(cells) < 2 or not self._is_header([name_and_unit(h)[0] for h in headings]):
                continue
            if not absent:
                return Header(delimiter, cells, headings, at + reader.line_num)
            if not comment:
                raise InputError(
                    f"{self._path} has no column {absent[0]}, which --columns renames; write "
                    f"OLD=NEW with OLD among {', '.join(cells[:40])}"
                )
        return None


def _headings_among(cells: list[str], delimiter: str) -> list[str]:
    if delimiter == " ":  # a unit in brackets belongs to the word before it
        cells = re.sub(r"\0(?=[(\[])", " ", "\0".join(cells)).split("\0")
    while cells and not cells[-1].strip():
        cells.pop()
    return [cell.replace("\n", " ") for cell in cells]


def _without_header(lines: list[str], names: list[str]) -> Header | None:
    """The rows start at the first line that has a number for most of these names."""
    for at, line in enumerate(lines if names else ()):
        if not COMMENT.match(line) and (header := _fitted(Header(",", [], names, at), line)):
            return header
    return None


def _fitted(header: Header, row: str) -> Header | None:
    """The header with the delimiter that makes `row` as wide: `numpy.savetxt` may use two."""
    width = len(header.headings)
    if header.cells and len(split(row, header.delimiter)) == width:
        return header
    for delimiter in (";", "\t", "|", " ", ","):
        count = _numbers_in(row.replace(", ", ","), delimiter)
        if count == width or (count == width + 1 and row.rstrip().endswith(delimiter)):
            return header._replace(delimiter=delimiter)
    return None


def _numbers_in(line: str, delimiter: str) -> int:
    """How many cells a line has, if most of those that are filled are numbers; else 0."""
    row = split(line, delimiter)
    filled = [cell for cell in row[:200] if cell.strip().lower() not in ("", "nan")]
    numbers = sum(bool(NUMERIC.fullmatch(cell[:64])) for cell in filled)
    return len(row) if 2 * numbers > len(filled) else 0


def _most_numbers_in(line: str) -> int:
    return max(_numbers_in(line, delimiter) for delimiter in _DELIMITERS)
