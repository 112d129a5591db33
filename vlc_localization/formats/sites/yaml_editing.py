"""Changing a ROS parameter file's text, while its comments, order and spelling stay."""

import io
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq
from ruamel.yaml.error import CommentMark, YAMLError
from ruamel.yaml.resolver import VersionedResolver
from ruamel.yaml.scalarstring import DoubleQuotedScalarString
from ruamel.yaml.tokens import CommentToken

from .ros_yaml import PARAMETERS_KEY, node_name, scalar_of

_WIDTH = 100
_ONE_LINE = 85
_NOTE_COLUMN = 40
_COMMENT = re.compile(r"(?<!\S)#.*")
_AFTER = 2  # where ruamel.yaml keeps the comment that follows a key's value


class _AllText(VersionedResolver):
    """Leaves every value as the text that it is, since ROS and YAML differ on `y` and `1e3`."""

    @property
    def versioned_resolver(self) -> dict[str, Any]:
        return {}


class Document:
    """A parameter file, from its text or its tree. Raises ValueError if the text cannot be kept."""

    def __init__(self, source: str | dict[str, Any], canonical: Callable[[str], str]) -> None:
        self._yaml, self._canonical = YAML(), canonical
        self._yaml.Resolver, self._yaml.preserve_quotes, self._yaml.width = _AllText, True, _WIDTH
        self._start = ""
        self._comments: list[str] = []
        if isinstance(source, dict):
            self._root = _spelt(source)
            return
        # ruamel.yaml drops the comments above a `---`.
        if start := re.match(r"(?:[ \t]*(?:[#%].*)?\n)*---.*\n", source):
            self._start, source = start[0], source[start.end() :]
        indent = re.search(r"^( +)[^\s#]", source, re.MULTILINE)
        step = min(max(len(indent[1]) if indent else 2, 2), 8)
        self._yaml.indent(mapping=step, sequence=step + 2, offset=step)
        try:
            self._root = self._yaml.load(source)
        except YAMLError as error:
            raise ValueError(str(error)) from None
        self._comments = _COMMENT.findall(_comments_in(self._root))

    def change(self, node: str, changes: Mapping[str, Any]) -> None:
        """Set dotted keys under a node's name; None removes one."""
        parameters = dict(_sections(self._root, ""))[node]
        left = {name: value for name, value in changes.items() if value is not None}
        for keys, key, name in self._leaves(parameters, ""):
            if name in left:
                # A list in block style holds comments between and after its items.
                inner = _comments_in(keys[key])
                keys[key] = _spelt(left.pop(name))
                _append_comment(keys, key, inner)
        self._add(parameters, "", left)
        self._prune(parameters, "", {name for name, value in changes.items() if value is None})

    def annotate(self, node: str, notes: Mapping[str, str]) -> None:
        """Put a comment beside each of these dotted keys that the file has."""
        for name, note in notes.items():
            keys, (*branches, key) = dict(_sections(self._root, ""))[node], name.split(".")
            for branch in branches:
                keys = keys.get(branch, CommentedMap())
            if key in keys:
                keys.yaml_add_eol_comment(note, key, _NOTE_COLUMN)

    def text(self) -> str:
        stream = io.StringIO()
        self._yaml.dump(self._root, stream)
        text = self._start + re.sub(r", +\n", ",\n", stream.getvalue())
        # Some comments, such as those of an emptied section, have no key left to stand by.
        lines = (f"{each}\n" for each in self._comments)
        return text + "".join(line for line in lines if line not in text)

    def _leaves(self, keys: CommentedMap, prefix: str) -> Iterator[tuple[CommentedMap, str, str]]:
        for key, value in list(keys.items()):
            if isinstance(value, CommentedMap):
                yield from self._leaves(value, f"{prefix}{key}.")
            else:
                yield keys, key, self._canonical(prefix + key)

    def _prune(self, keys: CommentedMap, prefix: str, unwanted: set[str]) -> None:
        for key, value in list(keys.items()) if unwanted else ():
            if isinstance(value, CommentedMap) and value:
                self._prune(value, f"{prefix}{key}.", unwanted)
                if not value:
                    _remove(keys, key)
            elif self._canonical(prefix + key) in unwanted:
                _remove(keys, key)

    def _add(self, keys: CommentedMap, prefix: str, new: Mapping[str, Any]) -> None:
        groups: dict[str, dict[str, Any]] = {}
        branches = {
            self._canonical(f"{prefix}{key}._")[len(prefix) : -2]: key
            for key, value in keys.items()
            if isinstance(value, dict)
        }
        rest = {}
        for name, value in new.items():
            heads = (name[: dot.start()] for dot in re.finditer(r"\.", name))
            if head := next((each for each in heads if each in branches), None):
                groups.setdefault(head, {})[name[len(head) + 1 :]] = value
            else:
                rest[name] = value
        for head, group in groups.items():
            self._add(keys[branches[head]], f"{prefix}{head}.", group)
        if rest:
            # The comments under the last key introduce what comes next, so they stay last.
            below = _take_lines_below(keys)
            if not keys:
                keys.fa.set_block_style()
            for key, value in _nested(rest, set(keys)).items():
                keys[key] = _spelt(value, prefix + key)
            _append_comment(*_last_entry(keys), below)


def _sections(branch: Any, node: str) -> Iterator[tuple[str, CommentedMap]]:
    for key, value in list(branch.items()) if isinstance(branch, dict) else ():
        if key.strip().lower() != PARAMETERS_KEY:
            yield from _sections(value, node_name(node, key))
        elif isinstance(value, dict):
            if key != PARAMETERS_KEY:
                branch.insert(list(branch).index(key), PARAMETERS_KEY, branch.pop(key))
                branch.ca.items[PARAMETERS_KEY] = branch.ca.items.pop(key, [None] * 4)
            yield node, branch[PARAMETERS_KEY]


def _nested(flat: Mapping[str, Any], taken: set[str]) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    groups: dict[str, dict[str, Any]] = {}
    for name, value in flat.items():
        head, _, rest = name.partition(".")
        if rest and head not in taken and head not in flat:
            groups.setdefault(head, {})[rest] = value
            tree[head] = None
        else:
            tree[name] = value
    return tree | {head: _nested(group, set()) for head, group in groups.items()}


def _spelt(value: Any, name: str = "") -> Any:
    """A value as the text that ROS reads back as that value."""
    if isinstance(value, dict):
        keys = CommentedMap((key, _spelt(each, f"{name}.{key}")) for key, each in value.items())
        is_lamp = name.startswith(("map.vaps.", "map.leds.")) and name.count(".") == 2
        if is_lamp and len(str(value).replace("'", "")) < _ONE_LINE:
            keys.fa.set_flow_style()
        return keys
    if isinstance(value, list | tuple):
        decimal = any(isinstance(each, float) for each in value)
        items = CommentedSeq(_spelt(float(each) if decimal else each) for each in value)
        items.fa.set_flow_style()
        return items
    if isinstance(value, str):
        plain = re.fullmatch(r"[A-Za-z]\w*", value) and value.lower() != "null"
        return value if plain and scalar_of(value) == value else DoubleQuotedScalarString(value)
    if isinstance(value, float):
        # With a point, and a sign in the exponent, other YAML readers see a number too.
        text = re.sub(r"^(-?\d+)e", r"\1.0e", repr(float(value)))
        return re.sub("inf|nan", r".\g<0>", text)
    return str(value).lower()


def _last_entry(keys: Any, key: Any = None) -> tuple[Any, Any]:
    """The mapping or list, and the key in it, that holds the comments after `keys[key]`."""
    if key is None:
        key = next(reversed(keys)) if isinstance(keys, dict) else len(keys) - 1
    value = keys[key]
    if isinstance(value, CommentedMap | CommentedSeq) and value and not value.fa.flow_style():
        return _last_entry(value)
    return keys, key


def _take_lines_below(keys: CommentedMap) -> str:
    if not keys or keys.fa.flow_style():
        return ""
    holder, key = _last_entry(keys)
    token = holder.ca.items.get(key, [None] * 4)[_AFTER if isinstance(holder, dict) else 0]
    if token is None:
        return ""
    same_line, _, below = token.value.partition("\n")
    token.value = same_line + "\n"
    return str(below)


def _append_comment(holder: Any, key: Any, lines: str) -> None:
    if not lines:
        return
    slots, slot = holder.ca.items.setdefault(key, [None] * 4), _AFTER * isinstance(holder, dict)
    if slots[slot] is None:
        slots[slot] = CommentToken("\n", CommentMark(0))
    slots[slot].value += lines


def _comments_in(*parts: Any) -> str:
    """The comments that these parts of a document hold, as whole lines."""
    lines = ""
    for part in parts:
        if isinstance(part, CommentToken):
            lines += (" " * part.column * part.value.startswith("#") + part.value).lstrip("\n")
        elif isinstance(part, CommentedMap | CommentedSeq):
            inner = part.values() if isinstance(part, dict) else part
            lines += _comments_in(*part.ca.items.values(), *inner)
        elif isinstance(part, list):
            lines += _comments_in(*part)
    return lines


def _remove(keys: CommentedMap, key: str) -> None:
    """Remove a key. Its comments go to the key before it, or else to the one after."""
    names, lines = list(keys), _comments_in(keys.ca.items.get(key), keys[key])
    place = names.index(key)
    del keys[key]
    keys.ca.items.pop(key, None)
    if lines and place:
        _append_comment(*_last_entry(keys, names[place - 1]), lines)
    elif lines:
        # With no key left, they stay in the empty mapping, whose removal hands them on.
        slots = keys.ca.items.setdefault(names[1] if keys else key, [None] * 4)
        slots[1] = [CommentToken(lines, CommentMark(0)), *(slots[1] or [])]
