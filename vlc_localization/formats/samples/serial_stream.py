"""What a board sends: lines of text, or the packets of hardware/receiver/receiver.ino."""

import binascii
import math
import re
import struct

import numpy as np

from ...model.types import Array

_SYNC = b"\xa5\x5a"
_SAMPLES = 64  # in a packet
_PACKET = struct.Struct(f">2xHH{_SAMPLES * 10 // 8}sH")  # number, rate, 10-bit samples, CRC
_NUMBERS = 2**16
_MAX_FILLED = 250  # packets; a longer gap may as well be a reset of the board
_LONGEST_LINE = 1000


class SerialDecoder:
    """Reads lines until the first valid packet, and only packets from then on.

    A line is one sample, or one for each channel between commas or spaces.
    """

    def __init__(self, channel: int | None) -> None:
        self._channel = channel
        self._line: bytes | None = None  # None until a line end: opening may cut the first line
        self._pending = b""
        self._number: int | None = None  # of the last packet
        self.rate: int | None = None  # as the packets state it

    def decode(self, received: bytes) -> tuple[Array, bool]:
        """The samples, with NaN for each lost one, and whether an unknown number was lost too."""
        samples, after_gap = self._packets(received)
        return (self._lines(received), False) if self.rate is None else (samples, after_gap)

    def _packets(self, received: bytes) -> tuple[Array, bool]:
        stream = self._pending + received
        parts = [np.zeros(0)]
        after_gap = False
        last_start, done = len(stream) - _PACKET.size, 0
        while 0 <= (start := stream.find(_SYNC, done)) <= last_start:
            number, rate, packed, crc = _PACKET.unpack_from(stream, start)
            if binascii.crc_hqx(stream[start : start + _PACKET.size - 2], 0) != crc:
                done = start + 1
                continue
            lost = 0 if self._number is None else (number - self._number - 1) % _NUMBERS
            if self._number is None or lost > _MAX_FILLED:
                # What came before cannot be placed. One packet of NaN has the loss reported.
                parts, after_gap, lost = [], True, min(lost, 1)
            parts += [np.full(lost * _SAMPLES, np.nan), _unpacked(packed)]
            self._number = number
            self.rate = rate
            done = start + _PACKET.size
        self._pending = stream[max(done, last_start + 1) :]
        return np.concatenate(parts), after_gap

    def _lines(self, received: bytes) -> Array:
        if self._line is None:
            _, end, received = received.partition(b"\n")
            if not end:
                return np.zeros(0)
        *lines, rest = ((self._line or b"") + received).split(b"\n")
        self._line = rest[: _LONGEST_LINE + 1]
        return np.array([self._sample(line) for line in lines if line.strip()])

    def _sample(self, line: bytes) -> float:
        """NaN for a garbled line."""
        channel = self._channel
        try:
            return float(line if channel is None else re.split(rb"[,;\s]+", line.strip())[channel])
        except (ValueError, IndexError):
            return math.nan


def _unpacked(packed: bytes) -> Array:
    """Four bytes hold the high bits of four samples, and a fifth their low bits, first on top."""
    groups = np.frombuffer(packed, np.uint8).reshape(-1, 5).astype(int)
    low = (groups[:, 4:] >> np.array([6, 4, 2, 0])) & 3
    return (4.0 * groups[:, :4] + low).ravel()
