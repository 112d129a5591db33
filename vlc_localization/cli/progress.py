"""A progress bar, for work that lasts and a user who is watching."""

import sys
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")

_DELAY = 1.0  # s before the bar appears


def with_progress(
    items: Iterable[T], unit: str, total: int | None = None, size: Callable[[T], int] = lambda _: 1
) -> Iterator[T]:
    """The items, each of which counts as `size` units. Only a terminal is shown the bar."""
    if not sys.stderr.isatty():
        yield from items
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=f" {unit}", unit_scale=True, delay=_DELAY, leave=False) as bar:
        for item in items:
            yield item
            bar.update(size(item))
