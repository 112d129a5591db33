"""`vlc-loc paper`: rerun each study, as a CSV and a figure."""

import argparse
import time

from ..formats.outputs import made_folder
from ..formats.tables.table import write_table
from ..planning.studies import STUDIES
from .outputs import add_output
from .plots.paper import FIGURES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_output(parser, "the folder to write to")
    parser.add_argument("--quick", action="store_true", help="coarse grids and few trials")


def run(arguments: argparse.Namespace) -> None:
    folder = made_folder(arguments.output)
    for name, study in STUDIES.items():
        start = time.monotonic()
        rows = study(arguments.quick)
        write_table(folder / f"{name}.csv", list(rows[0]), (list(row.values()) for row in rows))
        FIGURES[name](folder / f"{name}.png", rows)
        print(f"{folder / name}.csv and .png, {time.monotonic() - start:.0f} s", flush=True)
