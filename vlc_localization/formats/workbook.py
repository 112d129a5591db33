"""An Excel workbook's sheet as CSV text, through the `openpyxl` extra."""

import csv
import io
import warnings
from collections.abc import Iterator
from datetime import timedelta
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

from ..model.extras import extra
from ..model.types import InputError, warn

_LARGEST_FILE = 50_000_000
_LARGEST_SHEETS = 250_000_000  # bytes, unpacked
_LARGEST_REST = 16_000_000  # bytes of styles and strings, which openpyxl holds in memory
_LARGEST_RATIO = 100
_MAX_ROWS = 1_048_576
_MAX_SHEETS = 100


def sheet_as_csv(path: Path, source: BinaryIO) -> Iterator[bytes]:
    """The lines of the sheet that starts with the most numbers. Formulas give their last value."""
    file = io.BytesIO(source.read(_LARGEST_FILE + 1))
    if file.getbuffer().nbytes > _LARGEST_FILE:
        raise InputError(f"{path} is over {_LARGEST_FILE // 10**6} MB; save it as CSV")
    try:
        _check_parts(path, file)
        openpyxl = extra("openpyxl", "openpyxl", f"{path}: reading a workbook")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which we do not read
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            counts = {sheet: _numbers_in(sheet) for sheet in book.worksheets[:_MAX_SHEETS]}
        sheet = max(counts, key=counts.__getitem__)
        if others := [each.title for each in counts if counts[each] and each is not sheet]:
            message = f"{path}: only the sheet {sheet.title} is read, not {', '.join(others)}"
            warn(f"{message}; to read another, save it alone")
        yield from _lines(sheet)
    except InputError:
        raise
    except Exception as error:  # the zip, the XML and openpyxl each have errors of their own
        raise InputError(f"{path}: cannot read the workbook ({error}); save it as CSV") from None


def _check_parts(path: Path, file: io.BytesIO) -> None:
    from zipfile import ZipFile

    parts = ZipFile(file).infolist()  # reading never goes beyond the size that a part declares
    if not any(part.filename.startswith("xl/") for part in parts):
        raise InputError(f"{path} is a zip archive but no .xlsx; unpack it, or save it as CSV")
    sheets = sum(part.file_size for part in parts if part.filename.startswith("xl/worksheets/"))
    rest = sum(part.file_size for part in parts if part.filename.endswith((".xml", ".rels")))
    allowed = min(_LARGEST_SHEETS, _LARGEST_REST + _LARGEST_RATIO * file.getbuffer().nbytes)
    if sum(part.file_size for part in parts) > allowed or rest - sheets > _LARGEST_REST:
        raise InputError(f"{path} unpacks to more than the limit for a workbook; save it as CSV")


def _numbers_in(sheet: Any) -> int:
    sheet.reset_dimensions()  # some programs write wrong ones
    rows = islice(sheet.iter_rows(values_only=True), 100)
    return sum(isinstance(value, int | float) for row in rows for value in row)


def _lines(sheet: Any) -> Iterator[bytes]:
    width = 0  # of the widest row so far; a sheet does not store empty cells at a row's end
    for row in islice(sheet.iter_rows(values_only=True), _MAX_ROWS):
        width = max(width, len(row))
        cells = [cell.total_seconds() if isinstance(cell, timedelta) else cell for cell in row]
        line = io.StringIO()
        csv.writer(line).writerow(cells + [None] * (width - len(row)))
        yield line.getvalue().encode(errors="replace")
