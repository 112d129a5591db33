"""The flags that say how to read a log and its truth, and the records that they give."""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

from ..formats.bags.messages import BagSettings, is_bag
from ..formats.bags.records import read_bag
from ..formats.tables.csv_log import MAX_ODOMETRY_SPEED, CsvOptions, read_csv_log
from ..formats.tables.truth_file import with_truth_from
from ..model.frame import Frame, Record, mounted
from ..model.site import MAX_LED_ID, Site
from ..model.types import InputError
from .arguments import add_settings, number, settings_from

_FIRST_FRAMES = 20  # that show a bag's mounts


def add_log(parser: argparse.ArgumentParser, name: str = "log") -> None:
    text = "a log: CSV, gzipped or not, .xlsx, a rosbag2, or - for standard input"
    parser.add_argument("log", metavar=name, type=Path, help=text)
    group = parser.add_argument_group("logs")
    text = "name all columns, as in t,rss_1..12,_,x,y; or rename some, as in 'Lamp B=rss_2,t=t_ms'"
    group.add_argument("--columns", action="append", default=[], metavar="NAMES", help=text)
    text = "frames in a second, for a CSV log whose t is missing or too coarse"
    group.add_argument("--frame-rate", type=number(1e-6, 1e6), metavar="HZ", help=text)
    group.add_argument("--sort", action="store_true", help="put a CSV log's rows in the order of t")
    offset = number(-MAX_LED_ID, MAX_LED_ID, int)
    text = "add this to each LED id of the log"
    group.add_argument("--id-offset", type=offset, default=0, metavar="N", help=text)
    text = "the yaw in qx, qy, qz, qw is an IMU's, not the map's"
    group.add_argument("--ignore-yaw", action="store_true", help=text)
    add_settings(parser, BagSettings, "bags")


def add_truth(parser: argparse.ArgumentParser) -> None:
    text = "take the truth from this CSV or TUM file, interpolated to the frames"
    parser.add_argument("--truth", type=Path, metavar="FILE", help=text)
    text = "as --columns, for that file: t,x,y,_,yaw names them all, and 'east=x' renames one"
    parser.add_argument("--truth-columns", action="append", default=[], metavar="NAMES", help=text)


def records_from(
    arguments: argparse.Namespace,
    with_truth: bool,
    with_odometry: bool | None = None,
    slam_frame: str = "",
    used_frame: str = "",
) -> Iterator[Record]:
    """The log's records, as the flags of `add_log` and `add_truth` ask.

    `with_odometry` says that the command uses the odometry, so a wrong unit in it is an error.
    That is the default, except for `locate` without `--track` or `--smooth`.

    A bag with no truth can take its poses from `/tf`. The map's frame for that is `slam_frame`
    if the truth is wanted, and `used_frame` if it is not.
    """
    bag = settings_from(arguments, BagSettings())
    flags = vars(arguments)
    truth = flags.get("truth") if with_truth else None
    if with_odometry is None:
        with_odometry = bool(flags.get("track", True) or flags.get("smooth"))
    options = CsvOptions(
        with_truth=with_truth and not truth,
        map_yaw=not arguments.ignore_yaw,
        columns=",".join(arguments.columns),
        frame_rate=arguments.frame_rate or 0.0,
        sort=arguments.sort,
        gather_window=bag.gather_window,
        check_odometry=with_odometry,
        max_speed=max(MAX_ODOMETRY_SPEED, 2 * (flags.get("max_speed") or 0)),
        strict=with_odometry,
    )
    if not is_bag(arguments.log):
        records = read_csv_log(arguments.log, options)
    elif options.columns or options.frame_rate or options.sort:
        raise InputError(
            f"{arguments.log} is a bag; --columns, --frame-rate and --sort are for CSV"
        )
    else:
        map_frame = slam_frame if options.with_truth else used_frame
        records = read_bag(arguments.log, options.with_truth, bag, map_frame)
    if arguments.id_offset:
        records = (replace(r, frame=shifted(r.frame, arguments.id_offset)) for r in records)
    names = ",".join(flags.get("truth_columns", ()))
    if names and not arguments.truth:
        raise InputError("--truth-columns is for the file of --truth; for the log, pass --columns")
    return with_truth_from(truth, records, names) if truth else records


def shifted(frame: Frame, offset: int) -> Frame:
    """The frame with `offset` added to each LED id."""
    return replace(frame, led_ids=frame.led_ids + offset)


def mounted_as_in_log(site: Site, arguments: argparse.Namespace) -> Site:
    """For a fit, which takes one mount: as the node does, take it from a bag's transforms."""
    if not is_bag(arguments.log):
        return site
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        mounts = [r.frame.mount for r in islice(records_from(arguments, False), _FIRST_FRAMES)]
    if len(set(filter(None, mounts))) > 1:
        raise InputError(
            f"{arguments.log} has several photodiodes, or one that moves on the base; record one "
            "that is fixed"
        )
    return replace(site, receiver=mounted(site.receiver, mounts[-1])) if mounts else site
