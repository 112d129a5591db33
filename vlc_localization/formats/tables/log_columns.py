"""What the columns of a CSV log mean."""

import re
from difflib import get_close_matches

from ...model.site import MAX_LED_ID
from ...model.types import InputError, warn
from . import units
from .headings import SKIPPED
from .stamps import Clock, has_a_bad_time, time_column
from .table import Table

ATTITUDE = ("qx", "qy", "qz", "qw")
ODOMETRY = ("odom_x", "odom_y", "odom_yaw")
TRUTH = ("x", "y", "z", "yaw")
EXPECTED = "a column for each LED (rss_7, led_7, LED 7 or L7), or the columns t, led_id and rss"

_READING = re.compile(r"(?:rss|led|l)_?(\d{1,12})")
_VARIANCE = re.compile(r"var(?:iance)?_?(\d{1,12})")
_NOISE = re.compile(r"noise_var_\d+")  # what `demodulate` adds for people to read
_ALIASES = {"led": "led_id", "var": "variance"}
_LONG = ("led_id", "rss", "variance")
_KNOWN = (*_LONG, *ATTITUDE, *ODOMETRY, *TRUTH)
_MAX_NAMED = 20


def is_header(names: list[str]) -> bool:
    """Whether these are the headings of a log, and not the words of a title."""
    known = [name for name in names if _ALIASES.get(name, name) in _KNOWN]
    readings = sum(bool(_READING.fullmatch(name)) for name in names)
    if not readings and "rss" not in known:
        return False
    return readings + len(known) + (time_column(names) is not None) > 1


class LogColumns:
    """The place of each column that a log has."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self.readings: dict[int, int] = {}
        self.variances: dict[int, int] = {}
        self.named: dict[str, int] = {}
        for column, name in enumerate(table.names):
            if name in _ALIASES and _ALIASES[name] not in (*table.names, *self.named):
                name = _ALIASES[name]
            self._place(name, column)
        self.long = not self.readings
        if self.long and len(table.names) < 50:
            table.lengthen_preview(1000)  # to see several stamps
        self.clock = self._clock()
        if self.long:
            self.group(("t", "led_id", "rss"))

    def group(self, names: tuple[str, ...]) -> list[int]:
        """The columns of names that belong together; empty if the log has none of them."""
        missing = [name for name in names if name not in self.named]
        if missing and len(missing) < len(names):
            unused = {self._table.names[column]: self._heading(column) for column in self._unused()}
            remedy = f"{', '.join(names)} go together. Name it with --columns OLD={missing[0]}"
            if near := get_close_matches(missing[0], list(unused)[:100], n=1):
                old = unused[near[0]]
                remedy = f"rename {old} to it, or pass --columns '{old}={missing[0]}'"
            raise InputError(f"{self._table.path}: the column {missing[0]} is missing; {remedy}")
        return [] if missing else [self.named[name] for name in names]

    def scale(self, name: str) -> float:
        """Metres or radians in one unit of a column of the odometry or the truth."""
        return self._table.scale(self.named[name], "angle" if name.endswith("yaw") else "length")

    def unstated(self) -> dict[str, str]:
        """The heading of each named column that gives no unit."""
        return {
            name: self._heading(column)
            for name, column in self.named.items()
            if not units.is_stated(self._table.units[column])
        }

    def warn_of_unused(self, timed: bool) -> None:
        """Warn of the columns that nothing reads, and of readings in different units."""
        table, unused = self._table, self._unused()
        if len(kinds := {table.units[column] for column in self.readings.values()} - {""}) > 1:
            warn(
                f"{table.path}: the LEDs differ in unit ({', '.join(sorted(kinds)[:5])}), "
                "and RSS is not converted; give all in the site's unit"
            )
        if not unused:
            return
        headings = [self._heading(at) or f"number {at + 1}" for at in unused[:_MAX_NAMED]]
        more = f" and {len(unused) - _MAX_NAMED} more" if len(unused) > _MAX_NAMED else ""
        meant = {self._heading(at): self._meant(table.names[at]) for at in unused[:_MAX_NAMED]}
        old, new = next(((old, new) for old, new in meant.items() if new), (headings[0], ""))
        message = f"the column {headings[0]} is ignored"
        if len(unused) > 1:
            message = f"the columns {', '.join(headings)}{more} are ignored"
        message += f"; did you mean {new}?" if new else "."
        message += "" if timed or self.clock else " There is no t, so rows count as seconds."
        old = old if old in meant else ""
        warn(
            f"{table.path}: {message} Pass --columns '{old}={new or 'NAME'}' to read it"
            f"{'' if new else ' as t, rss_7 or the like'}, or '{old}={SKIPPED}' to skip it"
        )

    def _heading(self, column: int) -> str:
        return self._table.headings[column].strip()[:60]

    def _place(self, name: str, column: int) -> None:
        path = self._table.path
        reading = _READING.fullmatch(name)
        if (reading or name == "rss") and self._table.units[column] in ("db", "dbm"):
            raise InputError(f"{path}: {name} is in dBm; convert it to linear, 10^(dBm/10)")
        if match := reading or _VARIANCE.fullmatch(name):
            places = self.readings if reading else self.variances
            led_id = int(match[1])
            if led_id in places:
                raise InputError(f"{path}: LED id {led_id} is repeated in the header; keep one")
            if led_id > MAX_LED_ID:
                raise InputError(f"{path}: {name} has an id over the limit of {MAX_LED_ID}")
            places[led_id] = column
        elif name in self.named:
            # The same quantity in a second unit is merely not used.
            if self._table.units[column] == self._table.units[self.named[name]]:
                raise InputError(f"{path}: the column {name} is repeated; keep one")
        elif name in (*_KNOWN, "t"):
            self.named[name] = column

    def _clock(self) -> Clock | None:
        column = time_column(self._table.names)
        if column is None:
            return None
        try:
            clock = Clock(self._table, column)
        except InputError:
            plain = self._table.names[column] in ("t", "time", "timestamp", "stamp")
            if self.long or plain or has_a_bad_time(self._table, column):
                raise
            return None  # a looser heading over something else, which is then named as unused
        self.named["t"] = column
        return clock

    def _unused(self) -> list[int]:
        demodulated = any(map(_NOISE.fullmatch, self._table.names))
        idle: tuple[str, ...] = () if self.long else _LONG
        idle += () if "x" in self.named or "y" in self.named else TRUTH
        used = {column for name, column in self.named.items() if name not in idle}
        used |= {*self.readings.values(), *(self.clock.columns if self.clock else ())}
        used |= {column for led_id, column in self.variances.items() if led_id in self.readings}
        return [
            column
            for column, name in enumerate(self._table.names)
            if column not in used
            and name != SKIPPED
            and not (demodulated and (name == "clipped" or _NOISE.fullmatch(name)))
            and (name or any(row[column].strip() for _, row in self._table.preview))
        ]

    def _meant(self, name: str) -> str:
        """The name that an unknown one is likely a typo of; empty if there is none."""
        numbered = re.fullmatch(r"([a-z]+)_?(\d{1,10})", name)
        if numbered and get_close_matches(numbered[1], ("rss", "led", "lamp"), cutoff=0.65):
            return f"rss_{numbered[2]}"
        absent = [each for each in (*ODOMETRY, "yaw", "variance") if each not in self.named]
        return "".join(get_close_matches(name, absent, n=1, cutoff=0.8))
