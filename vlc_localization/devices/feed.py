"""What every source of live samples offers, and the thread that reads a device."""

import threading
from collections import deque
from collections.abc import Callable
from typing import NamedTuple, Protocol

from ..model.types import Array
from ..signals.demodulator import SampleFormat
from ..signals.settings import ReceiverSettings

PERIOD = 0.01  # s between two reads
SILENCE = 2.0  # s with no sample, after which a device counts as gone

_RETRY = 0.5  # s
_MAX_DELIVERIES = 2000


class Delivery(NamedTuple):
    arrival: float  # of the last sample, on the caller's clock
    samples: Array
    after_gap: bool = False  # an unknown number of samples before these is missing


class Feed(Protocol):
    format: SampleFormat
    fault: str  # why nothing comes; empty while samples do
    overruns: int
    ended: bool

    def take(self) -> list[Delivery]: ...

    def close(self) -> None: ...


class Device:
    """A thread that reads a device and notes when samples arrive. It opens a lost one again."""

    ended = False

    def __init__(self, settings: ReceiverSettings, now: Callable[[], float]) -> None:
        self._settings, self._now = settings, now
        self.fault, self.overruns = "", 0
        self._deliveries: deque[Delivery] = deque(maxlen=_MAX_DELIVERIES)
        self._closing, self._gap = threading.Event(), False
        self._thread: threading.Thread | None = None

    def take(self) -> list[Delivery]:
        if self._thread is None:
            self._thread = threading.Thread(target=self._keep_reading, daemon=True)
            self._thread.start()
        return [self._deliveries.popleft() for _ in range(len(self._deliveries))]

    def close(self) -> None:
        self._closing.set()
        if self._thread:
            self._thread.join(SILENCE)

    def _keep_reading(self) -> None:
        while not self._closing.is_set():
            try:
                self._read()
            except Exception as error:  # each driver has errors of its own
                self._fail(str(error))
                self._closing.wait(_RETRY)

    def _read(self) -> None:
        """Open the device, and deliver until this is closed. Raises when the device is lost."""
        raise NotImplementedError

    def _fail(self, why: str) -> None:
        self.fault = f"{self._settings.device}: {why}"
        self._gap = True

    def _deliver(self, samples: Array) -> None:
        self._deliveries.append(Delivery(self._now(), samples, self._gap))
        self.fault, self._gap = "", False
