"""Numbers and times, as spreadsheets and loggers write them."""

import math
import re
from collections.abc import Iterable
from datetime import datetime, timedelta, timezone

_MISSING = {"", "-", "na", "n/a", "#n/a", "null", "none", "nan"}
_TIDY = str.maketrans({"−": "-", " ": None, "\xa0": None, "\u202f": None, "'": None, "’": None})
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[-+]?\d{1,3}(?:([.,])\d{3})(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_DECIMAL = re.compile(r"[-+]?\d*([.,])\d+([eE][-+]?\d+)?")
_PLAIN = re.compile(r"[0-9]{1,19}(\.[0-9]*)?")
_TIME_OF_DAY = re.compile(r"(\d{1,3}):([0-5]\d):([0-6]\d(?:[.,]\d+)?)")
_ISO_TIME = re.compile(
    r"(\d{4})[-/](\d\d)[-/](\d\d)[T ]+(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?"
    r" *(?:Z|UTC|([-+])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that most of the cells which leave no doubt use; None if none does."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        text = cell.strip().translate(_TIDY)
        if (match := _DECIMAL.fullmatch(text)) and not _MAYBE_THOUSANDS.fullmatch(text):
            votes[match[1]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def number(cell: str, mark: str) -> float:
    """The cell's value, NaN if it is empty. Raises ValueError with the mend."""
    text = cell.strip().translate(_TIDY)
    if text.lower() in _MISSING:
        return math.nan
    if _MAYBE_THOUSANDS.fullmatch(text):
        if mark not in text:
            raise ValueError(
                "its separator may mark decimals or thousands; save without thousands separators"
            )
    elif (match := _GROUPED.fullmatch(text)) and len(re.findall("[.,]", text)) > 1:
        text = text.replace(match[1], "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        unit = "RSS must be linear, not dBm" if "db" in text.lower() else "write no unit"
        raise ValueError(f"expected a number or an empty cell; {unit}") from None


def seconds(cell: str, mark: str, unit: float = 1.0) -> float:
    """A number of `unit`s, a time of day, or an ISO 8601 time (UTC unless it says), as seconds."""
    if mark == "." and _PLAIN.fullmatch(cell):
        return float(cell) * unit
    mend = "expected seconds, or an ISO time such as 2025-03-01T12:00:00.5Z"
    try:
        if match := _ISO_TIME.fullmatch(cell.strip()):
            year, month, day, hour, minute = map(int, match.groups()[:5])
            east = timedelta(hours=int(match[8] or 0), minutes=int(match[9] or 0))
            zone = timezone(-east if match[7] == "-" else east)
            start = datetime(year, month, day, hour, minute, tzinfo=zone)
            return start.timestamp() + float((match[6] or "0").replace(",", "."))
        if match := _TIME_OF_DAY.fullmatch(cell.strip()):
            return 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3].replace(",", "."))
        value = number(cell, mark) * unit
    except (ValueError, OverflowError) as error:
        raise ValueError(str(error) if "thousands" in str(error) else mend) from None
    if not math.isfinite(value):
        raise ValueError(mend)
    return value


def inert(text: str) -> str:
    """Text that a spreadsheet will show, and not run as a formula."""
    return f"'{text}" if text.lstrip()[:1] in ("=", "+", "-", "@") else text
