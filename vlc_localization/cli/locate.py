"""`vlc-loc locate`: one fix for each frame of a log."""

import argparse
import sys
from collections import Counter
from collections.abc import Iterable, Iterator

from ..estimation.estimator import Estimator
from ..estimation.settings import METHODS, EstimatorSettings
from ..formats.fixes import write_fixes
from ..formats.site_file import SiteFile
from ..model.frame import Fix, Record, Status
from ..tracking.settings import TrackerSettings
from ..tracking.track import LATEST_READING
from ..tracking.tracker import Tracker
from .arguments import (
    add_log,
    add_output,
    add_settings,
    add_site,
    check_output,
    records_from,
    settings_from,
    warn,
)
from .mounts import mounted_as_in_log
from .odometry_checks import with_checked_odometry


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_log(parser)
    add_output(parser, "the CSV of fixes to write")
    parser.add_argument("--method", choices=METHODS, help="default: the site's, else auto")
    parser.add_argument("--track", action="store_true", help="fuse odometry, and give heading too")
    add_settings(parser, EstimatorSettings, "estimator (these replace the site file's)")
    add_settings(parser, TrackerSettings, "tracker")


def run(arguments: argparse.Namespace) -> None:
    file = SiteFile(arguments.site)
    check_output(arguments.output, file.file.path, arguments.log)
    heard: set[str] = set()

    def complain(kind: str, message: str) -> None:
        if kind not in heard:
            heard.add(kind)
            warn(f"{arguments.log}: {message}")

    setup, records = file.setup, records_from(arguments, with_truth=False)
    settings = settings_from(arguments, setup.estimator)
    site = mounted_as_in_log(setup.site, arguments)
    estimator = Estimator(site, arguments.method or setup.method, settings, complain)
    if arguments.track:
        tracker = Tracker(estimator, settings_from(arguments, setup.tracker))
        records = with_checked_odometry(records, tracker.settings.max_speed, arguments.log)
        fixes = _tracked(tracker, records)
    else:
        fixes = estimator.locate_many(record.frame for record in records)
    outcomes: Counter[str] = Counter()
    write_fixes(arguments.output, _counted(fixes, outcomes), arguments.track)
    fixed, total = outcomes["fix"], outcomes.total()
    reasons = "".join(f", {n} {reason}" for reason, n in outcomes.most_common() if reason != "fix")
    print(f"fixes {fixed}/{total}{reasons}; wrote {arguments.output}", file=sys.stderr)
    if 2 * outcomes["inconsistent_readings"] > total:
        warn("the readings do not fit the site; check the LED ids, or run vlc-loc calibrate")


def _counted(fixes: Iterable[Fix], outcomes: Counter[str]) -> Iterator[Fix]:
    for fix in fixes:
        outcomes[fix.reason.value if fix.status is Status.NO_FIX else "fix"] += 1
        yield fix


def _tracked(tracker: Tracker, records: Iterable[Record]) -> Iterator[Fix]:
    newest = -float("inf")
    for record in records:
        if record.frame.stamp < newest - LATEST_READING:
            tracker.reset()  # the log loops, or joins two drives
            newest = record.frame.stamp
        newest = max(newest, record.frame.stamp)
        yield tracker.update(record.frame, record.odometry)
