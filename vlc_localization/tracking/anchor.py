"""Whether the place at which a track started has been borne out.

Lamps that are dimmed unevenly look much like the site's own lamps from a little way off. A track
that starts there stays that far off, and makes up for it with gains that change as it drives. So
until the robot has driven two ways, a change of the gains voids the start, and gains that are not
the site's widen the pose.
"""

from statistics import median

from .lamps import Lamps

UNEVEN_SHIFT = 0.3
"""Metres by which uneven dimming moves the place that fits best."""

_STRIDE = 0.25  # m; at one place, gains can only change because the lamps do
_ACROSS, _ALONG = 2.5, 20.0  # m off the line of its first leg, or in all, that bear a start out
_NOTABLE, _SURE = 0.08, 2.0  # in log gain, and in its sigmas


class Anchor:
    """`variance` is what to add to that of x and of y."""

    def __init__(self, is_firm: bool = False) -> None:
        self.variance, self._is_firm, self._gave_way = 0.0, is_firm, False
        self._way: list[complex] = []
        self._at_start = 0, 0.0  # the lamps' openings, and their common log gain

    def gives_way(self, place: complex, lamps: Lamps) -> bool:
        """Weigh the track's place after a frame. This is true once at most."""
        if self._is_firm:
            return False
        if not self._way or abs(place - self._way[-1]) > _STRIDE:
            self._way = way = [*self._way, place]
            leg = next((each for each in way if abs(each - way[0]) > _ACROSS), place) - way[0] or 1
            across = ((place - way[0]) / leg).imag * abs(leg)
            self._is_firm = abs(across) > _ACROSS or len(way) * _STRIDE > _ALONG
        log_gains, variances = lamps.in_view(), lamps.own_variances()
        common = median(log_gains.tolist())
        if len(self._way) < 2:
            self._at_start = lamps.openings, common
        openings, first = self._at_start
        # A step of all lamps is no sign of a bad start.
        crept = openings == lamps.openings and abs(common - first) > _NOTABLE
        # The gain of a lamp that is faint or hidden wanders, which shows nothing.
        odd = (log_gains - common) ** 2 > _NOTABLE**2 + _SURE**2 * variances
        uneven = bool(odd.mean() > 0.25)
        changed = len(self._way) > 1 and (uneven or crept)
        gives_way = changed and not self._gave_way
        if gives_way:
            self._gave_way, self._is_firm, self._way = True, False, []
        doubted = self.variance or self._gave_way or uneven or abs(first) > _NOTABLE
        self.variance = UNEVEN_SHIFT**2 * bool(doubted and not self._is_firm)
        return gives_way
