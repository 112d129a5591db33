"""The files of a rosbag2, MCAP or SQLite, compressed or not. Its metadata.yaml is not needed."""

import math
import re
import shutil
import sqlite3
import weakref
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from functools import lru_cache
from pathlib import Path
from tempfile import mkdtemp

from ...model.types import InputError, warn
from ..compression import ZSTD_MAGIC, decompress
from ..unpacking import blocks_of, decompressed
from . import mcap

MAX_PARTS = 10_000

_STORAGE = re.compile(r"(.*?)(\d*)\.(mcap|db3)(\.zstd?)?", re.IGNORECASE | re.DOTALL)
# From Lyrical on, a part's number comes first, and the time at which it began comes last.
_NUMBER_FIRST = re.compile(r"(\d+)_(.*)_\d{4}_\d\d_\d\d-\d\d_\d\d_\d\d\.(mcap|db3)", re.DOTALL)
_SQLITE_MAGIC = b"SQLite format 3\0"
_FREE_BYTES = 256_000_000  # that a compressed part may unpack to, whatever its size
_LARGEST_MESSAGE = 16_000_000  # bytes, unpacked, on a topic that is read

Message = tuple[str, int, bytes]  # topic, nanoseconds of recording, CDR


def is_storage(path: Path) -> bool:
    """Whether a file is one of a bag, by its name or its first bytes."""
    with suppress(OSError):
        if not _STORAGE.fullmatch(path.name) and path.is_file():
            return _start_of(path).startswith((mcap.MAGIC, _SQLITE_MAGIC))
    return bool(_STORAGE.fullmatch(path.name))


def is_part_of_bag(file: Path, bag: Path) -> bool:
    """Whether the bag that `bag` names, by its folder or by one file, would miss `file`."""
    folder = bag.parent if is_storage(bag) or bag.name == "metadata.yaml" else bag
    file = file.resolve()
    name = file.name.removesuffix("-wal").removesuffix("-shm")
    return file.parent.samefile(folder) and (
        name == "metadata.yaml" or bool(_STORAGE.fullmatch(name))
    )


def _start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(len(_SQLITE_MAGIC))


class _SqliteFile:
    def __init__(self, path: Path, shown: Path) -> None:
        # After a recorder was killed, the newest messages are in the log beside the file.
        logged = path.with_name(f"{path.name}-wal").exists()
        self._address = f"{path.resolve().as_uri()}?{'mode=ro' if logged else 'immutable=1'}"
        with self._opened() as database:
            tables = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
            if not {("topics",), ("messages",)} <= set(tables):
                raise InputError(f"{shown}: cannot read the bag; it has no table of messages")
            rows = database.execute("SELECT id, name, type FROM topics").fetchall()
        self._names = {int(key): str(name) for key, name, _ in rows}
        self.topics = {str(name): str(kind) for _, name, kind in rows}

    def _opened(self) -> closing[sqlite3.Connection]:
        return closing(sqlite3.connect(self._address, uri=True, check_same_thread=False))

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        keys = ", ".join(str(key) for key, name in self._names.items() if name in topics)
        query = f"SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({keys})"
        with self._opened() as database:
            for key, recorded, data in database.execute(f"{query} ORDER BY timestamp, id"):
                yield self._names[key], int(recorded), data


class Part:
    """One file of a bag: the type of each topic, and the messages."""

    def __init__(self, path: Path) -> None:
        self._path, plain = path, path
        if _start_of(path).startswith(ZSTD_MAGIC):
            plain = Path(mkdtemp(prefix="vlc-bag-"), "part")
            weakref.finalize(self, shutil.rmtree, plain.parent, ignore_errors=True)
            self._unpack(plain)
        sqlite = _start_of(plain) == _SQLITE_MAGIC
        self._file = _SqliteFile(plain, path) if sqlite else mcap.McapFile(plain, path)
        self.topics = self._file.topics

    def _unpack(self, plain: Path) -> None:
        room = shutil.disk_usage(plain.parent).free // 2
        with self._path.open("rb") as packed, plain.open("wb") as file:
            for block in decompressed(self._path, blocks_of(packed), "zstd", _FREE_BYTES):
                if file.write(block) and file.tell() > room:
                    raise InputError(
                        f"{self._path}: no room to unpack it; set TMPDIR to a larger disk"
                    )

    def start(self) -> float:
        """When its first message was recorded; never, if it has none."""
        return next((each[1] for each in self._file.messages(self.topics)), math.inf)

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        for topic, recorded, data in self._file.messages(topics):
            if data[:4] == ZSTD_MAGIC:  # the recorder compressed each message
                data = decompress("zstd", data, _LARGEST_MESSAGE + 1)
            if len(data) > _LARGEST_MESSAGE:
                limit = f"{_LARGEST_MESSAGE // 10**6} MB, the limit"
                raise InputError(f"{self._path}: a message on {topic} is over {limit}")
            yield topic, recorded, data


def parts_of(path: Path) -> list[Part]:
    """The files of the bag that a folder or one file names, in the order of recording."""
    if not path.exists():
        raise InputError(
            f"{path} does not exist; name a bag's folder, its .mcap file, or a CSV log"
        )
    folder = path.parent if path.name == "metadata.yaml" else path
    files, in_order = _files_in(folder) if folder.is_dir() else ([path], True)
    states = ((file, file.resolve(), file.stat()) for file in files)
    return _opened(
        tuple((file, whole, at.st_mtime_ns, at.st_size) for file, whole, at in states), in_order
    )


@lru_cache(maxsize=1)
def _opened(files: tuple[tuple[Path, Path, int, int], ...], in_order: bool) -> list[Part]:
    """A bag is read several times over, for its mount and for each stream, but unpacked once."""
    parts = []
    for file, _, _, size in files:
        if size or len(files) == 1:
            parts.append(Part(file))
        else:
            warn(f"{file} is empty, and was left out")
    return parts if in_order or len(parts) == 1 else sorted(parts, key=Part.start)


def _files_in(folder: Path) -> tuple[list[Path], bool]:
    """A bag's files, and whether they are in the order that its metadata gives."""
    found: dict[str, Path] = {}
    # Where a part is there both plain and compressed, the plain one sorts first.
    for file in sorted(folder.iterdir()):
        if _STORAGE.fullmatch(file.name) and file.is_file() and file.name[0] != ".":
            found.setdefault(_plain_name(file.name), file)
    if not found:
        raise InputError(f"{folder} is no bag; name a bag's folder, its .mcap file, or a CSV log")
    if len(found) > MAX_PARTS:
        raise InputError(f"{folder} has over {MAX_PARTS:,} files, the limit for a bag")
    metadata = folder / "metadata.yaml"
    listed = _listed_in(metadata) if metadata.is_file() else []
    if own := [found[name] for name in listed if name in found]:
        if missing := [name for name in listed if name not in found]:
            warn(f"{folder} lacks {', '.join(missing[:5])}, which its metadata.yaml lists")
        return own, True
    parts = {_recording_and_number(name): file for name, file in found.items()}
    if len(parts) < len(found) or len({recording for recording, _ in parts}) > 1:
        names = ", ".join(list(found)[:5])
        raise InputError(f"{folder} holds files of several recordings ({names}); name one of them")
    return [parts[key] for key in sorted(parts)], False


def _recording_and_number(name: str) -> tuple[str, int]:
    if match := _NUMBER_FIRST.fullmatch(name):
        return match[2], int(match[1])
    match = _STORAGE.fullmatch(name)
    assert match
    return match[1], int(match[2] or -1)


def _plain_name(name: str) -> str:
    return name.removesuffix(".zstd").removesuffix(".zst")


def _listed_in(metadata: Path) -> list[str]:
    """The files under `relative_file_paths`; none if the metadata is damaged."""
    with metadata.open(errors="replace") as file:
        block = re.search(r"relative_file_paths:((?:\s*\n *- .*)+)", file.read(16_000_000))
    names = (line.strip()[2:].strip("\"' ") for line in block[1].splitlines()) if block else ()
    return list(dict.fromkeys(_plain_name(Path(name).name) for name in names if name))
