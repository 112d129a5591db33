"""The flag that names a command's output, and what it may not name."""

import argparse
import os
from pathlib import Path

from ..formats.bags.storage import is_part_of_bag
from ..formats.sites.companion import is_companion
from ..model.types import InputError


def add_output(parser: argparse.ArgumentParser, what: str, replaces_site: bool = False) -> None:
    parser.add_argument("-o", "--output", type=Path, required=True, help=what)
    if replaces_site:
        parser.add_argument("--force", action="store_true", help="allow the output to be the site")


def check_output(output: Path | None, *inputs: Path, mend: str = "name another") -> None:
    """Refuse, before any long work, an output that would destroy an input or cannot be written."""
    if output is None:
        return
    if str(output) == "-":  # which the next command would take for its standard input
        raise InputError("- is no file to write; name one, or /dev/stdout")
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
