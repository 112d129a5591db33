"""Logs of any kind, by their path."""

import os
from collections.abc import Iterator
from pathlib import Path

from ..model.frame import Record
from .bags.messages import BagSettings, is_bag
from .bags.records import read_bag
from .tables.csv_log import CsvOptions, read_csv_log


def read_log(
    path: str | os.PathLike[str],
    *,
    with_truth: bool = True,
    map_yaw: bool = True,
    bag: BagSettings | None = None,
    columns: str = "",
) -> Iterator[Record]:
    """Stream a CSV log or a rosbag2. Raises InputError, and warns with InputWarning.

    `map_yaw=False` says that the yaw in a CSV log's `qx, qy, qz, qw` is not the map's.
    `columns` names or renames a CSV log's columns, as `--columns` does.
    """
    if is_bag(Path(path)):
        return read_bag(Path(path), with_truth, bag or BagSettings())
    window = bag.gather_window if bag else 0.0
    return read_csv_log(Path(path), CsvOptions(with_truth, map_yaw, columns, gather_window=window))
