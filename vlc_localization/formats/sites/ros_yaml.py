"""ROS 2 parameter files, read by the rules of ROS's own parser rather than PyYAML's."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from ...model.options import unknown_key
from ...model.types import InputError
from ..text import encoding_of, open_text

MAX_BYTES = 16_000_000
PARAMETERS_KEY = "ros__parameters"

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_MAX_DEPTH = 32
_TRUE = {"Y", "y", "yes", "Yes", "YES", "true", "True", "TRUE", "on", "On", "ON"}
_FALSE = {"N", "n", "no", "No", "NO", "false", "False", "FALSE", "off", "Off", "OFF"}
_INTEGER = re.compile(r"[-+]?(?:(0[xX][0-9a-fA-F]+)|(0[0-7]+)|0|[1-9][0-9]{0,17})")
_DECIMAL = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[-+]?\.?(inf|nan)", re.IGNORECASE)


@dataclass
class ParameterFile:
    """A file's keys as a tree, and the reasons, if any, why ROS would refuse or misread it."""

    path: Path
    tree: dict[str, Any] = field(default_factory=dict)
    ros_faults: list[str] = field(default_factory=list)
    text: str = ""
    mends: dict[str, Any] = field(default_factory=dict)  # by key: a value that ROS would take

    def sections(self) -> dict[str, dict[str, Any]]:
        """The parameters under each node name. They are parts of `tree`, not copies."""
        found: dict[str, dict[str, Any]] = {}

        def visit(node: str, branch: Any) -> None:
            for key, value in branch.items() if isinstance(branch, dict) else ():
                if key != PARAMETERS_KEY:
                    visit(f"{node}/{key}" if node else key, value)
                elif isinstance(value, dict):
                    found[node] = value

        visit("", self.tree)
        return found


def flattened(tree: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested keys as ROS's dotted parameter names."""
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        name = prefix + key
        leaves = flattened(value, f"{name}.") if isinstance(value, dict) else {name: value}
        for repeated in leaves.keys() & flat.keys():
            raise InputError(f"{repeated} is repeated; keep one")
        flat.update(leaves)
    return flat


def read_parameter_file(path: Path, empty: bool = False) -> ParameterFile:
    """Read a parameter file, which may be `empty`. Raises InputError if it makes no sense."""
    file = ParameterFile(path)
    with open_text(path) as stream:
        text = stream.read(MAX_BYTES + 1)
    if len(text) > MAX_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_BYTES // 10**6} MB; split the site")
    _check_encoding(file)
    return parsed(text, file, empty)


def parsed(text: str, file: ParameterFile, empty: bool = False) -> ParameterFile:
    """`file`, filled in from `text`."""
    path, file.text = file.path, text
    try:
        _check_structure(text, file)
        root = yaml.compose(text, _LOADER)
    except yaml.YAMLError as error:
        raise InputError(f"{path}{described(error, text, 'name a site file')}") from None
    if root is None and empty:
        return file
    if not isinstance(root, yaml.MappingNode):
        raise InputError(f"{path} has no keys; start it with `/**:` and `{PARAMETERS_KEY}:`")
    file.tree = _converted(root, "", file)
    if not file.sections():
        for value in file.tree.values():
            for key in value if isinstance(value, dict) else ():
                if key.lower().startswith("ros"):
                    raise InputError(f"{path}: {unknown_key(key, [PARAMETERS_KEY])}")
        raise InputError(f"{path} has no parameters; nest its keys in `/**:`, `{PARAMETERS_KEY}:`")
    _check_nesting(file.tree, "", path)
    return file


def _check_nesting(branch: dict[str, Any], node: str, path: Path) -> None:
    for key, value in branch.items():
        if key != PARAMETERS_KEY and isinstance(value, dict):
            _check_nesting(value, f"{node}{key}.", path)
        elif key != PARAMETERS_KEY:
            raise InputError(f"{path}: {node}{key} is outside `{PARAMETERS_KEY}:`; indent it there")


def _check_encoding(file: ParameterFile) -> None:
    data = file.path.read_bytes()
    encoding = encoding_of(data[:512])
    try:
        data.decode(encoding)
        readable = encoding in ("utf-8", "utf-8-sig", "utf-16")
    except UnicodeDecodeError:
        readable = False
    if not readable:
        file.ros_faults.append(f"{file.path}: ROS cannot read its encoding; save it as UTF-8")


def _check_structure(text: str, file: ParameterFile) -> None:
    depth = 0
    for event in yaml.parse(text, _LOADER):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if isinstance(event, yaml.AliasEvent) or depth > _MAX_DEPTH:
            what = "nesting this deep" if depth > _MAX_DEPTH else "YAML aliases"
            line = getattr(event.start_mark, "line", 0) + 1
            raise InputError(f"{file.path}, line {line}: ROS cannot read {what}; write it out")


def described(error: yaml.YAMLError, text: str, if_not_text: str) -> str:
    """What follows a file's name in the message: the line, the fault and the mend."""
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return f": it is not YAML text; {if_not_text}"
    near = "".join(text.split("\n")[max(mark.line - 1, 0) : mark.line + 1])
    mend = "check its indentation, colons and brackets, and start any title with #"
    if "\t" in near or "\xa0" in near:
        mend = "use plain spaces here and in the line above, not tabs or no-break spaces"
    return f", line {mark.line + 1}: {getattr(error, 'problem', '')}; {mend}"


def _converted(node: yaml.Node, name: str, file: ParameterFile) -> Any:
    where = f"{file.path}, line {node.start_mark.line + 1}: {name}"
    if isinstance(node, yaml.MappingNode):
        return _converted_mapping(node, name, file)
    if isinstance(node, yaml.ScalarNode):
        if node.style or node.tag == "!!str":
            return node.value
        if not node.value:
            file.ros_faults.append(f"{where} has no value, which ROS refuses; remove the key")
            file.mends[name] = None
            return {}
        value = scalar_of(node.value)
        if type(value) is int and re.fullmatch(r"[-+]?0[0-7]+", node.value) and abs(value) > 7:
            raise InputError(f"{where}: ROS reads {node.value} as octal; drop the leading zero")
        return value
    if not all(isinstance(item, yaml.ScalarNode) for item in node.value):
        raise InputError(f"{where} is a list of maps or lists; ROS needs `name: {{...}}` entries")
    items = [_converted(item, name, file) for item in node.value]
    kinds = {type(item) for item in items}
    if kinds == {int, float}:
        items = file.mends[name] = [float(item) for item in items]
        file.ros_faults.append(
            f"{where} mixes integers and decimals, which ROS refuses; type {items}"
        )
    elif len(kinds) > 1:
        file.ros_faults.append(f"{where} mixes kinds of value, which ROS refuses; use one kind")
    return items


def _converted_mapping(node: yaml.MappingNode, name: str, file: ParameterFile) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key_node, value in node.value:
        where = f"{file.path}, line {key_node.start_mark.line + 1}"
        if not isinstance(key_node, yaml.ScalarNode):
            raise InputError(f"{where}: a key must be a plain name")
        key = key_node.value.strip()
        if key != PARAMETERS_KEY and key.lower() == PARAMETERS_KEY:
            file.ros_faults.append(f"{where}: ROS needs {PARAMETERS_KEY} in lower case")
            key = PARAMETERS_KEY
        inner = "" if key == PARAMETERS_KEY else f"{name}.{key}".lstrip(".")
        if key in mapping:
            raise InputError(f"{where}: {inner or key} is repeated; keep one, or rename it")
        mapping[key] = _converted(value, inner, file)
    return mapping


def scalar_of(text: str) -> Any:
    """What ROS makes of a value that has no quotes."""
    if text in _TRUE or text in _FALSE:
        return text in _TRUE
    if match := _INTEGER.fullmatch(text):
        return int(text, 16 if match[1] else 8 if match[2] else 10)
    if _DECIMAL.fullmatch(text):
        return float(text)
    return float(text.replace(".", "")) if _NOT_FINITE.fullmatch(text) else text
