"""Printing figures beside their targets, as rows of a Markdown table."""

import sys
from collections.abc import Callable, Collection, Iterable


def seed_and_parts() -> tuple[int, list[str]]:
    """From a command line of `[SEED] [PART...]`."""
    words = sys.argv[1:]
    seed = next((int(word) for word in words if word.isdigit()), 0)
    return seed, [word for word in words if not word.isdigit()]


class Report:
    """Exits with 1 if a target was missed."""

    def __init__(self) -> None:
        self._missed = 0

    def __enter__(self) -> "Report":
        print("| what | result | target |\n|---|---|---|")
        return self

    def row(self, what: str, result: str, target: str = "", met: object = True) -> None:
        self._missed += not met
        print(f"| {what} | {result} | {target}{'' if met else ' **missed**'} |", flush=True)

    def run(self, parts: Iterable[Callable[["Report"], None]], names: Collection[str]) -> None:
        """The parts with these names, or else all."""
        named = {part.__name__: part for part in parts}
        if set(names) - named.keys():
            sys.exit(f"expected some of {', '.join(named)}")
        for name in names or named:
            named[name](self)

    def __exit__(self, error: object, *_: object) -> None:
        if error is None and self._missed:
            sys.exit(1)
