"""Arguments and checks that several commands share."""

import argparse
import os
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..formats.bags.messages import BagSettings, is_bag
from ..formats.bags.records import read_bag
from ..formats.bags.storage import is_part_of_bag
from ..formats.sites.companion import is_companion
from ..formats.sites.site_file import SAMPLE_SITES
from ..formats.tables.csv_log import FASTEST, CsvOptions, read_csv_log
from ..formats.tables.truth_file import with_truth_from
from ..formats.text import made_folder as made_folder
from ..model.building.floor_plan import FloorPlan
from ..model.frame import Frame, Record
from ..model.options import Option, Settings, options_of
from ..model.site import MAX_COORDINATE, MAX_LED_ID, Site
from ..model.types import Array, InputError

S = TypeVar("S", bound=Settings)


def warn(message: str) -> None:
    write = sys.modules["tqdm"].tqdm.write if "tqdm" in sys.modules else print  # above any bar
    write(f"vlc-loc: warning: {message}", file=sys.stderr)


def number(low: float, high: float, kind: type = float) -> Callable[[str], Any]:
    """An argparse type for a number in a range."""
    return _checked(Option(0, "", kind, low, high))


def _checked(described: Option) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            return replace(described, length=None).checked("it", text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parse


def add_settings(parser: argparse.ArgumentParser, settings: type[Settings], title: str) -> None:
    """A flag for each option of `settings`."""
    group = parser.add_argument_group(title)
    for name, described in options_of(settings).items():
        flag, text = "--" + name.replace("_", "-"), described.description.replace("%", "%%")
        if described.default not in (None, (), ""):
            text += f" Default: {described.default}."
        if described.kind is bool:
            group.add_argument(flag, action=argparse.BooleanOptionalAction, help=text)
        else:
            count = None if described.length is None else "+"
            kind = "|".join(described.choices) or ("NAME" if described.kind is str else "N")
            group.add_argument(flag, type=_checked(described), nargs=count, metavar=kind, help=text)


def settings_from(arguments: argparse.Namespace, defaults: S) -> S:
    """`defaults`, with the flags that were given."""
    flags = {name: getattr(arguments, name) for name in options_of(type(defaults))}
    return replace(defaults, **{name: value for name, value in flags.items() if value is not None})


def add_site(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", help=f"a site file, or a sample: {', '.join(SAMPLE_SITES)}")


def add_log(parser: argparse.ArgumentParser, name: str = "log") -> None:
    text = "a log: CSV, gzipped or not, .xlsx, a rosbag2, or - for standard input"
    parser.add_argument("log", metavar=name, type=Path, help=text)
    group = parser.add_argument_group("logs")
    text = "name all columns, as in t,rss_1..12,_,x,y; or rename some, as in 'Lamp B=rss_2,t=t_ms'"
    group.add_argument("--columns", action="append", default=[], metavar="NAMES", help=text)
    text = "frames in a second, for a CSV log whose t is missing or too coarse"
    group.add_argument("--frame-rate", type=number(1e-6, 1e6), metavar="HZ", help=text)
    group.add_argument("--sort", action="store_true", help="put a CSV log's rows in the order of t")
    offset, text = number(-MAX_LED_ID, MAX_LED_ID, int), "add this to each LED id of the log"
    group.add_argument("--id-offset", type=offset, default=0, metavar="N", help=text)
    text = "the yaw in qx, qy, qz, qw is an IMU's, not the map's"
    group.add_argument("--ignore-yaw", action="store_true", help=text)
    add_settings(parser, BagSettings, "bags")


def add_truth(parser: argparse.ArgumentParser) -> None:
    text = "take the truth from this CSV or TUM file, interpolated to the frames"
    parser.add_argument("--truth", type=Path, metavar="FILE", help=text)
    text = "as --columns, for that file: t,x,y,_,yaw names them all, and 'east=x' renames one"
    parser.add_argument("--truth-columns", action="append", default=[], metavar="NAMES", help=text)


def add_floor_plan(parser: argparse.ArgumentParser) -> None:
    text = "Nav2's occupancy map, in the site's frame. The site keeps it"
    parser.add_argument("--floor-plan", type=Path, metavar="MAP.yaml", help=text)


def floor_plan_from(arguments: argparse.Namespace, *outputs: Path) -> FloorPlan | None:
    """The map that `--floor-plan` names, which neither `-o` nor other `outputs` may replace."""
    if arguments.floor_plan is None:
        return None
    from ..formats.sites.occupancy_map import image_of, read_floor_plan  # Pillow is slow to load

    path = arguments.floor_plan.expanduser()
    for output in (arguments.output, *outputs):
        check_output(output, path, image_of(path))
    return read_floor_plan(path)


def records_from(
    arguments: argparse.Namespace,
    with_truth: bool,
    with_odometry: bool | None = None,
    slam_frame: str = "",
) -> Iterator[Record]:
    """The log's records, as the flags of `add_log` and `add_truth` ask.

    Odometry in a wrong unit is refused `with_odometry`. By default that holds for every command
    but one that has `--track`, and was given neither that nor `--smooth`. With `slam_frame`, a
    bag that has no truth takes it from that frame's transform to the odometry's.
    """
    bag, flags = settings_from(arguments, BagSettings()), vars(arguments)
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
        fastest=max(FASTEST, 2 * (flags.get("max_speed") or 0)),
        strict=with_odometry,
    )
    if not is_bag(arguments.log):
        records = read_csv_log(arguments.log, options)
    elif options.columns or options.frame_rate or options.sort:
        raise InputError(
            f"{arguments.log} is a bag; --columns, --frame-rate and --sort are for CSV"
        )
    else:
        records = read_bag(arguments.log, options.with_truth, bag, slam_frame * options.with_truth)
    if arguments.id_offset:
        records = (replace(r, frame=shifted(r.frame, arguments.id_offset)) for r in records)
    names = ",".join(flags.get("truth_columns", ()))
    if names and not arguments.truth:
        raise InputError("--truth-columns is for the file of --truth; for the log, pass --columns")
    return with_truth_from(truth, records, names) if truth else records


def shifted(frame: Frame, offset: int) -> Frame:
    """The frame with `offset` added to each LED id."""
    return replace(frame, led_ids=frame.led_ids + offset)


def add_output(parser: argparse.ArgumentParser, what: str, replaces_site: bool = False) -> None:
    parser.add_argument("-o", "--output", type=Path, required=True, help=what)
    if replaces_site:
        parser.add_argument("--force", action="store_true", help="allow the output to be the site")


def check_output(output: Path | None, *inputs: Path, mend: str = "name another") -> None:
    """Refuse, before any long work, an output that would destroy an input or cannot be written."""
    if output is None:
        return
    for path in inputs:
        if (
            output.exists()
            and path.exists()
            and (output.samefile(path) or is_part_of_bag(output, path))
        ):
            raise InputError(f"{output} is an input too, and would be lost; {mend}")
    if is_companion(output) and output.exists():
        raise InputError(f"{output} is a site's companion, and would be lost; name another")
    if output.is_dir():
        raise InputError(f"{output} is a folder; name a file to write")
    if not output.exists() and not os.access(output.parent / ".", os.W_OK | os.X_OK):
        raise InputError(f"{output}: its folder is missing or read-only; make it, or name another")


def check_site_output(arguments: argparse.Namespace, site: Path) -> None:
    protected = () if arguments.force else (site,)
    check_output(arguments.output, *protected, mend="name another, or pass --force")


def add_region(parser: argparse.ArgumentParser) -> None:
    place = number(-MAX_COORDINATE, MAX_COORDINATE)
    text = "only the plane at this map z of the photodiode, m"
    parser.add_argument("--height", type=place, metavar="Z", help=text)
    corners = ("X0", "Y0", "X1", "Y1")
    parser.add_argument("--region", type=place, nargs=4, metavar=corners, help="only this part, m")


def region_from(arguments: argparse.Namespace, site: Site) -> Array:
    """Lowest and highest corner (2, 3) of the part of the site that was asked for."""
    box = site.bounds.copy()
    if arguments.region:
        box[:, :2] = np.sort(np.reshape(arguments.region, (2, 2)), axis=0)
    if arguments.height is not None:
        box[:, 2] = arguments.height
    if (box < site.bounds[0] - 1e-9).any() or (box > site.bounds[1] + 1e-9).any():
        low, high = site.bounds.tolist()
        raise InputError(f"--height and --region must lie from {low} to {high}, in metres")
    return box
