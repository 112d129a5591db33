"""`vlc-loc coverage`: the share of a site under each CRLB limit."""

import argparse
import json
import math
from pathlib import Path

from tqdm import tqdm

from ..formats.sites.site_file import SiteFile
from ..planning.coverage import PAPER_LIMITS, Grid, coverage
from .advice import site_warnings
from .arguments import add_region, add_site, check_output, number, region_from, warn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_region(parser)
    parser.add_argument("--step", type=number(1e-3, 100), default=0.1, help="grid, m; default 0.1")
    text = f"CRLB limits, m; default {' '.join(map(str, PAPER_LIMITS))}"
    parser.add_argument(
        "--limits", type=number(1e-6, 100), nargs="+", default=PAPER_LIMITS, help=text
    )
    parser.add_argument("--json", action="store_true", help="print JSON in place of a table")
    text = "draw maps of the CRLB, the light, and the CRLB with one LED out"
    parser.add_argument("--plot", type=Path, metavar="PNG", help=text)


def run(arguments: argparse.Namespace) -> None:
    file = SiteFile(arguments.site)
    check_output(arguments.plot, file.file.path)
    for message in site_warnings(file.site):
        warn(message)
    box = region_from(arguments, file.site)
    grid = Grid.over(box, arguments.step)
    count = math.prod(grid.shape)
    with tqdm(total=count, unit=" points", unit_scale=True, delay=2, leave=False) as bar:
        shares = coverage(file.site, grid, arguments.limits, True, bar.update).tolist()
    if arguments.plot:
        from .plots.maps import plot_coverage

        plot_coverage(arguments.plot, file.site, box)
    whole, failed = (
        {f"{limit:g}": s for limit, s in zip(arguments.limits, row, strict=True)} for row in shares
    )
    low, high = box.tolist()
    if arguments.json:
        region = {"points": count, "bounds_min": low, "bounds_max": high}
        print(
            json.dumps({"coverage": whole, "coverage_with_one_led_out": failed} | region, indent=2)
        )
        return
    print(f"{count} points from {low} to {high} m\n")
    print("CRLB at most   share   with the most useful LED out")
    for limit, share in whole.items():
        print(f"{limit:>10} m {share:>7.1%} {failed[limit]:>8.1%}")
