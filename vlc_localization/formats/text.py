"""Opening the text files that people save."""

import codecs
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

from ..model.types import InputError
from .unpacking import open_bytes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    # Keys and numbers are ASCII, so the choice of code page touches only names and comments.
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error("vlc_windows_text", _as_windows_text)


def encoding_of(start: bytes) -> str:
    """The encoding of a file that starts with these bytes."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if start[1::2].count(0) > len(start) / 4:
        return "utf-16-le"
    if start[::2].count(0) > len(start) / 4:
        return "utf-16-be"
    return "utf-8"


def as_text(start: bytes, stream: BinaryIO) -> TextIO:
    """What `open_bytes` gives, decoded."""
    return io.TextIOWrapper(stream, encoding_of(start), "vlc_windows_text")


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Open for reading, whatever the encoding, line ends and compression. `-` is standard input.

    A workbook (.xlsx) reads as the CSV text of its sheet.
    """
    with open_bytes(path) as (start, stream):
        if start[8:12] == b"WAVE":
            raise InputError(f"{path} is a WAV file; `vlc-loc demodulate` makes a log of it")
        yield as_text(start, stream)
