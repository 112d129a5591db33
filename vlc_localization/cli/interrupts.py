"""Ctrl-C and SIGTERM end a command with one line, whenever they come."""

from __future__ import annotations

import os
import signal
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

INTERRUPTED = 130

_MESSAGE = "vlc-loc: interrupted\n"


class Interrupts:
    """Swallows whatever an interrupt raises in its block, once the block has cleaned up.

    With `ends_process`, later interrupts are ignored: Python would show them as it shuts down.
    """

    def __init__(self, ends_process: bool) -> None:
        self.heard, self._ends_process, self._unwinds = False, ends_process, not ends_process
        self._handlers: dict[int, Any] = {}
        self._unraisable_hook = sys.unraisablehook

    def __enter__(self) -> Interrupts:
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) is not signal.SIG_IGN:
                self._handlers[number] = signal.signal(number, self._on_signal)
        sys.unraisablehook = self._on_unraisable
        return self

    def unwind_from_now(self) -> None:
        """Until now there was nothing to clean up, and an import is safest left at once."""
        self._unwinds = True

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> bool:
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_IGN if self._ends_process else handler)
        sys.unraisablehook = self._unraisable_hook
        if interrupted := kind is KeyboardInterrupt or (self.heard and kind is not None):
            sys.stderr.write(_MESSAGE)
        return interrupted

    def _on_signal(self, _: int, frame: Any) -> None:
        if not self._unwinds:
            os.write(2, _MESSAGE.encode())
            os._exit(INTERRUPTED)
        self.heard, handled = True, sys.exc_info()[1]
        while handled and not isinstance(handled, KeyboardInterrupt):
            handled = handled.__context__
        # A second interrupt must not cut short the cleaning up after the first.
        if handled is None and not (frame and frame.f_globals is globals()):
            raise KeyboardInterrupt

    def _on_unraisable(self, unraisable: Any) -> None:
        """An interrupt that lands in a destructor is printed and lost, so send it again."""
        if unraisable.exc_type is not KeyboardInterrupt:
            self._unraisable_hook(unraisable)
            return
        from threading import Timer

        Timer(0.05, os.kill, (os.getpid(), signal.SIGTERM)).start()
