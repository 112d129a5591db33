"""Putting a count of samples on another clock."""

from collections import deque

_MEMORY = 2.0  # s
_JUMP = 0.02  # s


class SampleClock:
    """Samples arrive late, and never early, so the promptest of late tells when they were taken.

    It looks back only a little, and so follows a converter whose crystal runs fast or slow.
    """

    def __init__(self) -> None:
        self._offsets: deque[tuple[float, float]] = deque()  # rising, and oldest first

    def observe(self, seconds: float, arrival: float) -> float:
        """The samples up to `seconds` were here at `arrival`. Returns the seconds found missing."""
        offsets, offset = self._offsets, arrival - seconds
        before = offsets[0][1] if offsets else offset
        while offsets and offsets[-1][1] >= offset:
            offsets.pop()
        offsets.append((seconds, offset))
        while offsets[0][0] < seconds - _MEMORY:
            offsets.popleft()
        rise = offsets[0][1] - before
        return rise if rise > _JUMP else 0.0

    def restart(self) -> None:
        """Samples were lost, so only the newest arrival still counts."""
        while len(self._offsets) > 1:
            self._offsets.popleft()

    def stamp(self, seconds: float) -> float:
        return seconds + self._offsets[0][1]
