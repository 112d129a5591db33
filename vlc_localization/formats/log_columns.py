"""What the columns of a CSV log mean."""

import math
import re
import warnings
from difflib import get_close_matches

from ..model.site import MAX_LED_ID
from ..model.types import InputError, InputWarning
from .table import Table

ATTITUDE = ("qx", "qy", "qz", "qw")
ODOMETRY = ("odom_x", "odom_y", "odom_yaw")
TRUTH = ("x", "y", "z", "yaw")
EXPECTED = "a column for each LED (rss_7, led_7, LED 7 or L7), or the columns t, led_id and rss"

_READING = re.compile(r"(?:rss|led|l)_?(\d{1,12})")
_VARIANCE = re.compile(r"var(?:iance)?_?(\d{1,12})")
_ALIASES = {"time": "t", "timestamp": "t", "stamp": "t", "led": "led_id", "var": "variance"}
_KNOWN = ("t", "led_id", "rss", "variance", *ATTITUDE, *ODOMETRY, *TRUTH)
_UNITS = {
    **{"mm": 1e-3, "cm": 1e-2, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9},
    **dict.fromkeys(("deg", "degrees", "°"), math.pi / 180),
}


def is_header(names: list[str]) -> bool:
    """Whether these are the headings of a log, and not the words of a title."""
    known = [name for name in names if _ALIASES.get(name, name) in _KNOWN]
    readings = sum(bool(_READING.fullmatch(name)) for name in names)
    return readings + len(known) > 1 and (readings > 0 or "rss" in known)


class LogColumns:
    """The place of each column that a log has."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self.readings: dict[int, int] = {}
        self.variances: dict[int, int] = {}
        self.named: dict[str, int] = {}
        self.units = [_UNITS.get(unit, 1.0) for unit in table.units]  # in m, rad or s
        self._unknown: list[str] = []
        for column, name in enumerate(table.names):
            if name in _ALIASES and _ALIASES[name] not in (*table.names, *self.named):
                name = _ALIASES[name]
            self._place(name, column)
        self.long = not self.readings
        if self.long:
            self.group(("t", "led_id", "rss"))
        for name in self._unknown:
            self._warn_if_misspelt(name)

    def group(self, names: tuple[str, ...]) -> list[int]:
        """The columns of names that belong together; empty if the log has none of them."""
        missing = [name for name in names if name not in self.named]
        if missing and len(missing) < len(names):
            near = get_close_matches(missing[0], self._unknown, n=1)
            mend = f"rename {near[0]} to it" if near else f"{', '.join(names)} go together"
            raise InputError(f"{self._table.path}: the column {missing[0]} is missing; {mend}")
        return [] if missing else [self.named[name] for name in names]

    def _place(self, name: str, column: int) -> None:
        path, reading, variance = (
            self._table.path,
            _READING.fullmatch(name),
            _VARIANCE.fullmatch(name),
        )
        if (reading or name == "rss") and self._table.units[column] in ("db", "dbm"):
            raise InputError(f"{path}: {name} is in dBm; convert it to linear, 10^(dBm/10)")
        if match := reading or variance:
            places, led_id = self.readings if reading else self.variances, int(match[1])
            if led_id in places:
                raise InputError(f"{path}: LED id {led_id} is repeated in the header; keep one")
            if led_id > MAX_LED_ID:
                raise InputError(f"{path}: {name} has an id over the limit of {MAX_LED_ID}")
            places[led_id] = column
        elif name in self.named:
            raise InputError(f"{path}: the column {name} is repeated; keep one")
        elif name in _KNOWN:
            self.named[name] = column
        else:
            self._unknown.append(name)

    def _warn_if_misspelt(self, name: str) -> None:
        numbered = re.fullmatch(r"([a-z]+)_?(\d+)", name)
        if numbered and get_close_matches(numbered[1], ("rss", "led"), cutoff=0.65):
            near = [f"rss_{numbered[2]}"]
        else:
            absent = [each for each in _KNOWN if len(each) > 2 and each not in self.named]
            near = get_close_matches(name, absent, n=1, cutoff=0.8)
        if near:
            message = f"{self._table.path}: the column {name} is ignored; did you mean {near[0]}?"
            warnings.warn(message, InputWarning, stacklevel=1)
