"""Declaring a node's parameters from the option tables."""

import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node

from ..estimation.settings import METHOD
from ..floors.files import SiteFiles
from ..formats.sites.companion import folders_of
from ..formats.sites.migrations import migrated
from ..formats.sites.node_settings import stray_keys
from ..formats.sites.site_file import Setup
from ..formats.sites.site_keys import canonical, section, site_options
from ..model.options import Option, Settings, options_of
from ..model.types import InputWarning

S = TypeVar("S", bound=Settings)

# rclpy takes about a millisecond for each. Beyond this, lamps are read but not listed.
_MAX_LAMP_PARAMETERS = 1000


def parameter_files() -> list[Path]:
    """Those that this process was started with."""
    pairs = zip(sys.argv, sys.argv[1:], strict=False)
    return [Path(value) for flag, value in pairs if flag == "--params-file"]


def given_parameters(node: Node) -> dict[str, Any]:
    """What the user passed. Lamps have names of their own, so they cannot be declared first."""
    given = {name: each.value for name, each in node._parameter_overrides.items()}
    return {name: _plain(value) for name, value in given.items() if value is not None}


def warn_of_stray_keys(node: Node) -> None:
    for message in stray_keys(given_parameters(node)):
        node.get_logger().warning(message)


@contextmanager
def logged_warnings(node: Node) -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = lambda message, *_, **__: node.get_logger().warning(str(message))
        yield


def declare_settings(node: Node, table: type[S]) -> S:
    """Read, check and declare one table of top-level parameters."""
    settings = table.among(given_parameters(node))
    _declare_table(node, "", settings)
    return settings


def declare_group(node: Node, group: str, table: type[S]) -> S:
    """The same for the parameters under `group`, which must all be in the table."""
    settings = table.from_keys(section(given_parameters(node), group), f"{group}.")
    _declare_table(node, f"{group}.", settings)
    return settings


def declare_setup(node: Node, with_estimator: bool) -> Setup:
    """Read, check and declare the site, and the estimator's and tracker's settings."""
    given = migrated(given_parameters(node))
    # ROS does not say which file a parameter is from, but a companion is known by its digest.
    folders = [folder for file in parameter_files()[::-1] for folder in folders_of(file)]
    with logged_warnings(node):
        setup = Setup.from_parameters(given, folders or [Path()])
        described = site_options()
    values = {canonical(name): value for name, value in given.items()}
    table = {name: each for name, each in described.items() if not re.search("NAME|ID", name)}
    lamps = [name for name in values if name.startswith(("map.vaps.", "map.leds."))]
    if len(lamps) > _MAX_LAMP_PARAMETERS:
        lamps = []
    for name in lamps:
        anyone = "map.vaps.NAME" if name.startswith("map.vaps.") else "map.leds.ID"
        table[name] = described[f"{anyone}.{name.rpartition('.')[2]}"]
    _declare(node, table, {n: o.checked(n, values.get(n, o.default)) for n, o in table.items()})
    if with_estimator:
        _declare(node, {"method": METHOD}, {"method": setup.method})
        _declare_table(node, "estimator.", setup.estimator)
        _declare_table(node, "tracker.", setup.tracker)
    return setup


def read_floors(
    node: Node, first: Setup, floors: Iterable[str], with_light: bool = True
) -> tuple[SiteFiles, dict[str, Setup]]:
    """The reader of the node's further sites, and the `first` and the `floors` by name."""
    files = SiteFiles(parameter_files(), given_parameters(node))
    with logged_warnings(node):
        return files, files.with_floors(first, floors, with_light)


def _plain(value: Any) -> Any:
    return value if isinstance(value, bool | int | float | str) else list(value)


def _declare_table(node: Node, prefix: str, settings: Settings) -> None:
    known = options_of(type(settings))
    table = {prefix + name: described for name, described in known.items()}
    _declare(node, table, {prefix + name: getattr(settings, name) for name in known})


def _declare(node: Node, table: Mapping[str, Option], values: Mapping[str, Any]) -> None:
    declarations = []
    for name, described in table.items():
        value = values[name]
        value = (list(value) or None) if isinstance(value, tuple) else value
        descriptor = ParameterDescriptor(
            description=described.description,
            additional_constraints=described.allowed(),
            read_only=True,
            dynamic_typing=value is None,
        )
        if described.kind is float:
            low, high = map(float, described.ends)
            descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
        elif described.kind is int:
            low, high = described.ends
            descriptor.integer_range = [IntegerRange(from_value=low, to_value=high, step=1)]
        declarations.append((name, value, descriptor))
    # The checked values stand in for the raw ones, so that `1` serves where a float is due.
    node.declare_parameters("", declarations, ignore_override=True)
