"""Keeping the belief's memory in the `state_file`."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from ..formats.sites.state_file import read_state, site_digest, write_state
from ..model.site import Site
from ..model.types import InputError
from ..tracking.belief import Belief
from ..tracking.summary import Memory


class Keeper:
    """Writes on a thread of its own, since a slow disk must not hold up a fix."""

    def __init__(
        self, path: str, site: Site, belief: Belief, warn: Callable[[str, str], None]
    ) -> None:
        self._path, self._digest = Path(path).expanduser(), site_digest(site)
        self._belief, self._warn = belief, warn
        self._thread = ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None
        self._kept: Memory | None = None

    def recall(self) -> None:
        try:
            if memory := read_state(self._path, self._digest):
                self._belief.recall(memory)
        except InputError as error:
            self._warn("state_file", f"state_file is not used: {error}. It will be written anew")
        self._kept = self._belief.memory()

    def keep(self, wait: bool = False) -> None:
        if self._writing and not (wait or self._writing.done()):
            return
        if self._writing and (error := self._writing.exception()):
            self._warn("state_file write", f"state_file is not kept: {error}")
        self._writing, memory = None, self._belief.memory()
        if memory != self._kept:
            self._kept = memory
            self._writing = self._thread.submit(write_state, self._path, self._digest, memory)
            if wait:
                self.keep(wait=True)
