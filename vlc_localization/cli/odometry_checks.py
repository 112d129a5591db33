"""To be deleted with its import in locate.py: `records_from` now checks the units of odometry."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from ..model.frame import Record


def with_checked_odometry(records: Iterable[Record], _speed: float, _log: Path) -> Iterator[Record]:
    return iter(records)
