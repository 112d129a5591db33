"""The one record of the faults that were found and the errors that were estimated.

`/diagnostics`, the node's warnings and the summary of `locate` all print from it.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

_MAX_LISTED = 12


class Finding(NamedTuple):
    """A fault or an estimate, to be shown to the user."""

    kind: str  # the same for every finding about one thing
    text: str  # names the cause and the remedy
    learnt: bool = False  # it is an estimate that is compensated for, so it is not kept once past


class Health:
    """Findings and figures by part of the system, and complaints about input that was unusable.

    `on_complaint(kind, text)` is called for each complaint.
    """

    def __init__(self, on_complaint: Callable[[str, str], None] = lambda kind, text: None) -> None:
        self._on_complaint = on_complaint
        self.findings: dict[str, list[Finding]] = {}  # the current ones, by part
        self.figures: dict[str, dict[str, str]] = {}  # the current values as text, by part and name
        self._history: dict[str, Finding] = {}
        self._complaints: dict[str, str] = {}

    def complain(self, kind: str, text: str) -> None:
        self._complaints[kind] = text
        self._on_complaint(kind, text)

    def take_complaints(self) -> dict[str, str]:
        """The newest of each kind since the last call."""
        taken, self._complaints = self._complaints, {}
        return taken

    def update(self, part: str, findings: Iterable[Finding], figures: dict[str, str]) -> None:
        """Replace what is known of one part."""
        self.findings[part], self.figures[part] = list(findings), figures
        self.remember(self.findings[part])

    def remember(self, findings: Iterable[Finding]) -> None:
        """Keep these for `past`."""
        self._history |= {each.kind: each for each in findings if not each.learnt}

    def present(self) -> list[Finding]:
        return [each for part in self.findings.values() for each in part]

    def past(self) -> list[Finding]:
        """The faults that were found earlier, and are now gone."""
        present = {each.kind for each in self.present()}
        return [each for kind, each in self._history.items() if kind not in present]


def listed(values: Iterable[object]) -> str:
    """The first few of some ids, for a message."""
    texts = [str(value) for value in values]
    more = len(texts) - _MAX_LISTED
    return ", ".join(texts[:_MAX_LISTED]) + (f" and {more} more" if more > 0 else "")
