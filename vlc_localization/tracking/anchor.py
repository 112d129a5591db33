"""Whether the place at which a track started has been borne out.

Lamps that are dimmed unevenly look much like the site's own lamps from a little way off. A track
that starts there stays that far off, and makes up for it with gains that change as it drives. So
until the robot has driven two ways under steady gains, a change of them voids the start.
"""

import numpy as np

from .lamps import Lamps

_MOVED = 0.1  # m; at one place, gains can only change because the lamps do
_ACROSS, _ALONG = 1.5, 15.0  # m off the line of its first leg, or along it, that bear a start out
_NOTABLE = 0.08  # in log gain


class Anchor:
    """Places are odometry's."""

    def __init__(self, place: complex, settled: bool = False) -> None:
        self._start, self._furthest, self._settled = place, 0j, settled
        self._before: tuple[int, float] | None = None  # the lamps' openings, and their common gain

    def gives_way(self, place: complex, lamps: Lamps) -> bool:
        """This is true once at most."""
        gone = place - self._start
        if self._settled or abs(gone) < _MOVED:
            return False
        self._furthest = max(self._furthest, gone, key=lambda each: min(abs(each), _ACROSS))
        across = (gone / self._furthest).imag * abs(self._furthest)
        log_gain = lamps.in_view()
        common = float(np.median(log_gain))
        if not self._before or self._before[0] != lamps.openings:
            self._before = lamps.openings, common  # a step of all lamps is no sign of a bad start
        apart = np.count_nonzero(np.abs(log_gain - common) > _NOTABLE) > len(log_gain) / 4
        changed = apart or abs(common - self._before[1]) > _NOTABLE
        self._settled = changed or abs(across) > _ACROSS or abs(gone) > _ALONG
        return changed
