"""Site files: one ROS 2 parameter file that the nodes and `vlc-loc` share."""

import copy
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..estimation.settings import EstimatorSettings, checked_method
from ..model.site import Site
from ..model.types import InputError
from ..tracking.settings import TrackerSettings
from .ros_yaml import ParameterFile, flattened, read_parameter_file, write_parameter_file
from .site_keys import canonical, section, site_from_parameters

SAMPLE_SITES = ("paper_room", "downlights")


@dataclass(frozen=True)
class Setup:
    """All that decides a fix: the site, and the settings that stand beside it."""

    site: Site
    method: str
    estimator: EstimatorSettings
    tracker: TrackerSettings

    @classmethod
    def from_parameters(cls, parameters: Mapping[str, Any]) -> "Setup":
        methods = [value for name, value in parameters.items() if name.lower() == "method"]
        return cls(
            site_from_parameters(parameters),
            checked_method(methods[-1] if methods else "auto"),
            EstimatorSettings.from_keys(section(parameters, "estimator"), "estimator."),
            TrackerSettings.from_keys(section(parameters, "tracker"), "tracker."),
        )


def site_path(site: str | os.PathLike[str]) -> Path:
    """The file that `site` names: a path, or else a sample site."""
    path = Path(site)
    if not path.is_file() and str(site).removesuffix(".yaml") in SAMPLE_SITES:
        package = Path(__file__).parent.parent
        folder = package / "sites" if (package / "sites").is_dir() else package.parent / "config"
        return folder / f"{path.stem}.yaml"
    return path


class SiteFile:
    """A site file that has been read and checked."""

    def __init__(self, site: str | os.PathLike[str]) -> None:
        self.file = read_parameter_file(site_path(site))
        try:
            self.parameters: dict[str, Any] = {}
            for keys in _site_sections(self.file).values():
                self.parameters |= flattened(keys)
            self.setup = Setup.from_parameters(self.parameters)
        except InputError as error:
            raise InputError(f"{self.file.path}: {error}") from None
        self.site = self.setup.site

    def node_names(self) -> list[str]:
        """The node names, or patterns, that the site stands under."""
        return list(_site_sections(self.file))

    def write_changed(self, path: Path, changes: Mapping[str, Any], comment: str) -> None:
        """Write a copy with dotted keys set, or removed where their value is None."""
        changed = ParameterFile(path, copy.deepcopy(self.file.tree))
        sections = list(_site_sections(changed).values())
        home = next(keys for keys in sections if _has_map(keys))
        for keys in sections:
            flat = {canonical(name): value for name, value in flattened(keys).items()}
            if keys is home:
                flat |= changes
            keys.clear()
            for name, value in flat.items():
                if value is not None and (keys is home or name not in changes):
                    _insert(keys, name, value)
        write_parameter_file(path, changed.tree, comment)


def load_site(site: str | os.PathLike[str]) -> Site:
    """Read a site file, or the sample `paper_room` or `downlights`. Raises InputError."""
    return SiteFile(site).site


def _has_map(keys: Mapping[str, Any]) -> bool:
    return any(key.lower().split(".")[0] == "map" for key in keys)


def _site_sections(file: ParameterFile) -> dict[str, dict[str, Any]]:
    """What the localizer gets from the file; failing that, the one node that has a map."""
    sections = file.sections()
    names = ("/**", "/*", "**", "localizer", "/localizer", "/**/localizer")
    chosen = {name: keys for name, keys in sections.items() if name in names}
    if any(map(_has_map, chosen.values())):
        return chosen
    mapped = [name for name, keys in sections.items() if _has_map(keys)]
    if len(mapped) > 1:
        raise InputError(f"{' and '.join(mapped)} each have a map; keep one, under `/**:`")
    return {name: keys for name, keys in sections.items() if name in (*names, *mapped)}


def _insert(tree: dict[str, Any], name: str, value: Any) -> None:
    head, _, rest = name.partition(".")
    if rest and isinstance(tree.setdefault(head, {}), dict):
        _insert(tree[head], rest, value)
    else:
        tree[name] = value
