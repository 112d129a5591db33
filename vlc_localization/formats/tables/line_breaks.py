"""Rows whose quoted cells hold line breaks, as a spreadsheet saves them."""

import re
from collections import deque
from collections.abc import Iterator
from itertools import count

from .header import COMMENT

_MOST_LINES, _MOST_CHARACTERS = 1000, 100_000  # of one row
_QUOTED = re.compile(r'(?:^|[,;\t|]) *"[^"]*(?:""[^"]*)*("?)')
_CLOSED = re.compile(r'[^"]*(?:""[^"]*)*" *(?:[,;\t|]|$)')


def joined_rows(lines: Iterator[str]) -> Iterator[tuple[int, str]]:
    """Each row with the number of its first line. A line break within it becomes a space.

    A quote that no cell's end closes is a stray one, and must not swallow the rows below.
    """
    ahead: deque[str] = deque()
    numbers = count(1)
    while line := ahead.popleft() if ahead else next(lines, ""):
        number = next(numbers)
        if line.count('"') % 2 and not COMMENT.match(line):
            for _ in range(_further_lines(line, ahead, lines)):
                line = line.removesuffix("\n") + " " + ahead.popleft()
                next(numbers)
        yield number, line


def _further_lines(first: str, ahead: deque[str], lines: Iterator[str]) -> int:
    """How many lines after `first` belong to its row. Those that are read go into `ahead`."""
    is_open, size = _is_open(first), len(first)
    for taken in range(_MOST_LINES):
        if not is_open:
            return taken
        if taken == len(ahead):
            ahead.append(next(lines, ""))
        line = ahead[taken]
        if not line or (size := size + len(line)) > _MOST_CHARACTERS or _is_like(first, line):
            break
        if '"' in line.replace('""', ""):
            if not _CLOSED.match(line):
                break
            is_open = _is_open(f'"{line}')
    return 0


def _is_open(line: str) -> bool:
    return _QUOTED.findall(line)[-1:] == [""]


def _is_like(row: str, line: str) -> bool:
    """Whether `line` is a whole row itself, as under a ditto mark."""
    alike = (row.count(each) == line.count(each) > 2 for each in ",;\t|")
    return row[:1].isdigit() and line[:1].isdigit() and any(alike)
