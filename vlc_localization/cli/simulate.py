"""`vlc-loc simulate`: write a synthetic log with truth."""

import argparse

from ..formats.csv_log import write_csv_log
from ..formats.site_file import SiteFile
from ..simulation.settings import SimulationSettings
from ..simulation.world import simulate
from .arguments import add_output, add_settings, add_site, check_output, number, settings_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_output(parser, "the CSV log to write")
    parser.add_argument("--duration", type=number(0, 1e7), default=30.0, help="seconds; default 30")
    add_settings(parser, SimulationSettings, "simulation")


def run(arguments: argparse.Namespace) -> None:
    file = SiteFile(arguments.site)
    check_output(arguments.output, file.file.path)
    records = simulate(
        file.site, arguments.duration, settings_from(arguments, SimulationSettings())
    )
    count = write_csv_log(arguments.output, file.site.leds.ids, records)
    print(f"wrote {count} frames to {arguments.output}")
