"""The bytes of a file or a pipe, unpacked within limits if they are compressed."""

import io
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import Any, BinaryIO

from ..model.types import InputError, InputWarning, warn
from .packers import opener
from .workbook import sheet_as_csv

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
FREE_BYTES, LARGEST_RATIO = 32_000_000, 200  # an archive may unpack to the one, plus the other

_START, _BLOCK = 512, 1 << 16
_PACKERS = {b"\x1f\x8b": "gzip", b"BZh91AY": "bz2", b"\xfd7zXZ\0": "lzma", ZSTD_MAGIC: "zstd"}
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an old or locked Excel file; save it as .xlsx or CSV",
    b"MATLAB 5.0 MAT": "a MAT-file; save it with writetable or writematrix",
    b"MATLAB 7.3 MAT": "a MAT-file; save it with writetable or writematrix",
    b"\x93NUMPY": "a NumPy array; save it with numpy.savetxt",
    b"PAR1": "a Parquet file; save it as CSV",
    b"#ROSBAG V": "a ROS 1 bag; convert it with rosbags-convert",
    b"\x89MCAP": "a bag; name its file or folder, for a bag cannot be piped or gzipped",
}


class _Blocks(io.RawIOBase):
    """Blocks of bytes as a stream that counts them."""

    def __init__(self, blocks: Iterable[bytes]) -> None:
        self._blocks, self._rest, self.count = iter(blocks), memoryview(b""), 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(self._blocks, b""))
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        self.count += size
        return size


def blocks_of(file: Any) -> Iterator[bytes]:
    return iter(lambda: file.read1(_BLOCK), b"")


def unpacked(
    path: Path, packed: Iterable[bytes], packer: str, free: int = FREE_BYTES
) -> Iterator[bytes]:
    """The blocks of a packed stream, until they are out of all proportion to the archive."""
    source, total = _Blocks(packed), 0
    try:
        with opener(packer)(source) as file:
            for block in blocks_of(file):
                total += len(block)
                if total > free + LARGEST_RATIO * source.count:
                    raise InputError(
                        f"{path} unpacks to over {LARGEST_RATIO} times its size, the limit; "
                        "if it is sound, unpack it first"
                    )
                yield block
    except EOFError:
        warn(f"{path}: the archive is cut off; it was read as far as it goes")
    except InputError:
        raise
    except Exception as error:  # each packer has errors of its own
        raise InputError(f"{path}: the archive is damaged ({error}); copy it again") from None


@contextmanager
def open_bytes(path: Path) -> Iterator[tuple[bytes, BinaryIO]]:
    """The first bytes of a file's text, and a stream of all of them."""
    with ExitStack() as stack:
        try:
            file: Any = (
                sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
            )
            start = file.read(_START)
        except OSError as error:
            raise InputError(f"{path}: cannot read it ({error.strerror}); check the path") from None
        blocks: Iterator[bytes] = chain([start], blocks_of(file))
        if packer := next(
            (name for magic, name in _PACKERS.items() if start.startswith(magic)), ""
        ):
            if file.seekable():
                _try_unpacking(path, blocks, packer)
                file.seek(len(start))
            blocks = unpacked(path, chain([start], blocks_of(file)), packer)
        elif start.startswith(b"PK\x03\x04"):
            blocks = sheet_as_csv(path, blocks)
        elif file.seekable() and str(path) != "-":
            _refuse_binary(path, start)
            file.seek(0)
            yield start, file
            return
        stream = io.BufferedReader(_Blocks(blocks), _BLOCK)
        start = stream.peek(_START)[:_START]
        _refuse_binary(path, start)
        yield start, stream


def _try_unpacking(path: Path, blocks: Iterator[bytes], packer: str) -> None:
    """Meet the limit now, and not after minutes of work on the rows before it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        for _ in unpacked(path, islice(blocks, 256), packer):
            pass


def _refuse_binary(path: Path, start: bytes) -> None:
    for magic, what in _NOT_TEXT.items():
        if start.startswith(magic):
            raise InputError(f"{path} is {what}")
