"""The files of a rosbag2, MCAP or SQLite, compressed or not. Its metadata.yaml is not needed."""

import re
import shutil
import sqlite3
import weakref
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from functools import lru_cache
from pathlib import Path
from tempfile import mkdtemp

from ...model.types import InputError
from ..unpacking import ZSTD_MAGIC, blocks_of, unpacked, warn, zstd
from . import mcap

MOST_PARTS = 10_000

_STORAGE = re.compile(r"(.*?)(\d*)\.(mcap|db3)(\.zstd?)?", re.IGNORECASE | re.DOTALL)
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
            for block in unpacked(self._path, blocks_of(packed), zstd().open, _FREE_BYTES):
                if file.write(block) and file.tell() > room:
                    raise InputError(
                        f"{self._path}: no room to unpack it; set TMPDIR to a larger disk"
                    )

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        for topic, recorded, data in self._file.messages(topics):
            if data[:4] == ZSTD_MAGIC:  # the recorder compressed each message
                data = zstd().ZstdDecompressor().decompress(data, _LARGEST_MESSAGE + 1)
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
    files = _files_in(folder) if folder.is_dir() else [path]
    states = ((file, file.resolve(), file.stat()) for file in files)
    return _opened(tuple((file, whole, at.st_mtime_ns, at.st_size) for file, whole, at in states))


@lru_cache(maxsize=1)
def _opened(files: tuple[tuple[Path, Path, int, int], ...]) -> list[Part]:
    """A bag is read several times over, for its mount and for each stream, but unpacked once."""
    parts = []
    for file, _, _, size in files:
        if size or len(files) == 1:
            parts.append(Part(file))
        else:
            warn(f"{file} is empty, and was left out")
    return parts


def _files_in(folder: Path) -> list[Path]:
    found: dict[tuple[str, int], Path] = {}
    # Where a part is there both plain and compressed, the plain one sorts first.
    for file in sorted(folder.iterdir()):
        if (match := _STORAGE.fullmatch(file.name)) and file.is_file() and file.name[0] != ".":
            found.setdefault((match[1], int(match[2] or -1)), file)
    if not found:
        raise InputError(f"{folder} is no bag; name a bag's folder, its .mcap file, or a CSV log")
    if len(found) > MOST_PARTS:
        raise InputError(f"{folder} has over {MOST_PARTS:,} files, the limit for a bag")
    metadata, files = folder / "metadata.yaml", [found[key] for key in sorted(found)]
    listed = _listed_in(metadata) if metadata.is_file() else set()
    if own := [file for file in files if _plain_name(file.name) in listed]:
        if missing := listed - {_plain_name(file.name) for file in own}:
            warn(f"{folder} lacks {', '.join(sorted(missing)[:5])}, which its metadata.yaml lists")
        return own
    if len({name for name, _ in found}) > 1:
        names = ", ".join(file.name for file in files[:5])
        raise InputError(f"{folder} holds files of several recordings ({names}); name one of them")
    return files


def _plain_name(name: str) -> str:
    return name.removesuffix(".zstd").removesuffix(".zst")


def _listed_in(metadata: Path) -> set[str]:
    """The files under `relative_file_paths`; none if the metadata is damaged."""
    with metadata.open(errors="replace") as file:
        block = re.search(r"relative_file_paths:((?:\s*\n *- .*)+)", file.read(16_000_000))
    names = (line.strip()[2:].strip("\"' ") for line in block[1].splitlines()) if block else ()
    return {_plain_name(Path(name).name) for name in names if name}
