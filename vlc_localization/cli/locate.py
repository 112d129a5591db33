"""`vlc-loc locate`: one fix for each frame of a log."""

import argparse
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import tee

from ..estimation.settings import METHODS, EstimatorSettings
from ..formats.bags.messages import is_bag
from ..formats.sites.site_file import SiteFile
from ..formats.tables.fixes import write_fixes
from ..model.frame import LATEST_READING, Fix, Record, Status
from ..model.health import Health
from ..pipeline import Pipeline
from ..tracking.settings import TrackerSettings
from .arguments import add_settings, add_site, settings_from
from .log_checks import checked_against
from .logs import add_log, records_from
from .outputs import add_output, check_output
from .progress import warn, with_progress

_MISFITS = ("inconsistent_readings", "poor_fit")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_log(parser)
    add_output(parser, "the CSV of fixes to write")
    parser.add_argument("--method", choices=METHODS, help="default: the site's, else auto")
    text = "follow the motion, with odometry if there is any, and give heading too"
    parser.add_argument("--track", action="store_true", help=text)
    text = "as --track, but each pose draws on the whole log, what came after it too"
    parser.add_argument("--smooth", action="store_true", help=text)
    add_settings(parser, EstimatorSettings, "estimator (these replace the site file's)")
    add_settings(parser, TrackerSettings, "tracker")


def run(arguments: argparse.Namespace) -> None:
    file = SiteFile(arguments.site)
    check_output(arguments.output, file.file.path, arguments.log)
    heard: set[str] = set()

    def complain(kind: str, message: str) -> None:
        if kind == "order" and not is_bag(arguments.log):  # the advice for a node does not apply
            message = "a stamp is out of order, and gives no pose; see --sort and --frame-rate"
        if kind not in heard:
            heard.add(kind)
            warn(f"{arguments.log}: {message}")

    setup, health, track = file.setup, Health(complain), arguments.track or arguments.smooth
    settings = settings_from(arguments, setup.estimator), settings_from(arguments, setup.tracker)
    pipeline = Pipeline(setup.site, arguments.method or setup.method, *settings, health, track)
    records = checked_against(setup.site, records_from(arguments, with_truth=False), arguments.log)
    fixes = _tracked(pipeline, records) if track else pipeline.fixes(records)
    if arguments.smooth:
        from ..calibration.smoothing import smoothed  # slow to load

        ahead, behind = tee(records)
        fixes = smoothed(setup.site, zip(behind, _tracked(pipeline, ahead), strict=True))
    outcomes: Counter[tuple[Status, str]] = Counter()
    write_fixes(arguments.output, _counted(fixes, outcomes), track)
    pipeline.review()
    _summarise(outcomes, health, arguments)


def _tracked(pipeline: Pipeline, records: Iterable[Record]) -> Iterator[Fix]:
    has_odometry = False
    for record in records:
        has_odometry |= record.odometry is not None
        pose = pipeline.process_live(record)[1]
        assert pose
        # A frame that is too late to use still has its own row.
        far = abs(pose.stamp - record.frame.stamp) > LATEST_READING
        yield Fix(record.frame.stamp, Status.NO_FIX, pose.reason) if far else pose
    if not has_odometry:
        warn("the log has no odometry, so the track goes by the light alone")


def _counted(fixes: Iterable[Fix], outcomes: Counter[tuple[Status, str]]) -> Iterator[Fix]:
    for fix in with_progress(fixes, "frames"):
        outcomes[fix.status, fix.reason.value] += 1
        yield fix


def _summarise(
    outcomes: Counter[tuple[Status, str]], health: Health, arguments: argparse.Namespace
) -> None:
    def reasons(status: Status) -> list[str]:
        return [
            f"{count} {reason}"
            for (each, reason), count in outcomes.most_common()
            if each is status
        ]

    total = outcomes.total()
    fixed = sum(count for (status, _), count in outcomes.items() if status is not Status.NO_FIX)
    lines = [
        ", ".join([f"fixes {fixed}/{total}", *reasons(Status.NO_FIX)])
        + f"; wrote {arguments.output}"
    ]
    if degraded := reasons(Status.DEGRADED):
        lines.append(f"degraded: {', '.join(degraded)}")
    lines += [f"{name}: {value}" for name, value in health.figures["light"].items()][:1]
    print("\n".join(lines), file=sys.stderr)
    for finding in health.present():
        warn(finding.text)
    for finding in health.past():
        warn(f"for a while, {finding.text}")
    if 2 * sum(outcomes[status, reason] for status in Status for reason in _MISFITS) > total:
        warn("the readings do not fit the site; check the LED ids, or run vlc-loc calibrate")
