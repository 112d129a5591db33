"""Lamps whose readings keep failing, and sides of the robot from which no light comes."""

import math
from collections.abc import Collection, Iterator

import numpy as np

from ..estimation.readings import LIT_SIGMAS, Readings, signal_over_noise
from ..model.consistency import DECISIVE, Consistency
from ..model.health import Finding, listed
from ..model.light_changes import GAIN_RANGE, LASTING
from ..model.site import Site
from ..model.types import Array
from .correction import GATE_SIGMAS, Trial
from .track import Track

_MOST_OUT = 2  # VAPs; more are a wall or a switch, which needs no mend
_KEPT = 0.8  # of a running mean, at each frame
_EDGE = 0.05  # rad by which a lamp's bearing may be off
_SWING, _SWING_TIME = 0.2, 120.0  # log gain and s; three such steps, up and down, are no dimmer's
_LONGEST_SHADOW = 4.0  # s for which someone who walks by hides a lamp
_SECTORS = 12
_TELLING_TURN = 1.3 * math.pi  # rad; a wall stays on one side for half a turn at most
_SIDES = "ahead, ahead left, the left, behind left, behind, behind right, the right, ahead right"


def behind_mast(site: Site, readings: Readings, track: Track | None) -> Array:
    """The readings that the site's hidden sector may hold. With no heading, any dark one."""
    if track is None or not track.was_firm:
        return signal_over_noise(site, readings) < LIT_SIGMAS
    bearings = _bearings(site, readings, track)
    return site.receiver.hides(bearings - _EDGE) | site.receiver.hides(bearings + _EDGE)


def _bearings(site: Site, readings: Readings, track: Track) -> Array:
    """Of the lamps, on the base."""
    pose, (ahead, left, _) = track.mean_pose, site.receiver.mount_position
    x, y = (site.leds.position[readings.leds, :2] - pose[:2]).T
    return np.angle((x + 1j * y) * np.exp(-1j * pose[3]) - complex(ahead, left))


class Suspects:
    """A lamp is hidden if it keeps giving too little for any gain.

    It is wayward if it keeps giving what its gain does not explain, as one that has been moved.
    """

    def __init__(self, site: Site) -> None:
        self._site, count = site, len(site.leds)
        self._hidden, self._wayward = Consistency(count), Consistency(count)
        self._sectors = Consistency(_SECTORS)
        self._dark_below = np.zeros(count)  # the reading under which a lamp is still hidden
        self._bias = np.zeros(count)  # the running mean of its residuals, in sigmas of that
        self._swings = np.zeros((2, count))  # how often its gain has lately jumped up, and down
        self._last_gain, self._uncounted = np.ones(count), 0.0  # at its last swing; and s
        self._hidden_for = np.zeros(count)  # s, since it was last seen
        self._barred = np.zeros(count, bool)
        self.is_stirring = False

    def aside(self, readings: Readings) -> tuple[Array, Array] | None:
        """The readings that are set aside, if any; and dark ones that say nothing."""
        if not self.is_stirring:
            return None
        leds = readings.leds
        hidden = self._hidden.failed[leds] & (readings.rss < self._dark_below[leds])
        # Where lamps are known to be hidden, darkness does not say where the robot is.
        dark = signal_over_noise(self._site, readings) < LIT_SIGMAS
        return hidden | self._barred[leds], dark & (np.count_nonzero(hidden) > 1)

    def weigh(self, readings: Readings, trial: Trial, seconds: float) -> Array:
        """Returns what each lamp gave over what was due, where its gain is to be found anew."""
        leds, ratio = readings.leds, np.zeros(len(readings.leds))
        residual = np.minimum(np.maximum(trial.residual, -GATE_SIGMAS), GATE_SIGMAS) * trial.is_calm
        self._bias[leds] = bias = _KEPT * self._bias[leds] + (1 - _KEPT**2) ** 0.5 * residual
        biased = np.abs(bias) > GATE_SIGMAS
        self._uncounted += seconds
        if trial.is_calm and self._uncounted > LASTING / 2:
            self._count_swings(leds, trial.gains)
        if not (self.is_stirring or trial.rejected_ids or np.count_nonzero(biased)):
            return ratio
        lit = signal_over_noise(self._site, readings) > LIT_SIGMAS
        hidden = trial.hidden | (biased & ~lit)
        odd, failed = (trial.odd | biased) & ~hidden, self._wayward.failed[leds]
        # Where most lamps disagree, it is the track or the site that is wrong.
        if np.count_nonzero(odd | failed) >= np.count_nonzero(trial.used & ~odd):
            self._wayward.clear(leds)
            odd = failed = np.zeros_like(odd)
        lasting, lost = DECISIVE * min(seconds / LASTING, 0.4), odd & failed
        # A gain that has jumped before must hold for longer, unless it is the site's again.
        swings = self._swings[:, leds].sum(axis=0) * (np.abs(trial.gains - 1) > _SWING)
        trust = 1.5 * lasting / np.maximum(swings, 1) ** 2.5
        self._wayward.weigh(leds, np.where(odd, np.where(failed, DECISIVE, lasting), -trust))
        self._hidden.weigh(leds, np.where(hidden, lasting, -2 * lasting * lit))
        self._hidden_for[leds] = (self._hidden_for[leds] + seconds * hidden) * (hidden | ~lit)
        vaps, failed = self._site.leds.vap[leds], self._wayward.failed[leds]
        restless = vaps[failed & (swings > 1.5)]
        self._barred[leds] = failed | (biased & odd) | (vaps[:, None] == restless).any(axis=1)
        self._bias[leds[lost | (lit & ~hidden & self._hidden.failed[leds])]] = 0
        offset = self._site.leds.offset[leds]
        self._dark_below[leds] = offset + 2 * GAIN_RANGE[0] * trial.expected + 3 / readings.weight
        self.is_stirring = self._hidden.is_stirring(leds) or self._wayward.is_stirring(leds)
        ratio[lost] = (readings.rss - offset)[lost] / (trial.expected[lost] + 1e-300)
        return ratio

    def weigh_sides(self, readings: Readings, trial: Trial, track: Track, turn: float) -> None:
        """`turn` is the robot's since the last frame."""
        if not (np.count_nonzero(trial.hidden) or self._sectors.is_stirring(slice(None))):
            return
        bearings = _bearings(self._site, readings, track)
        sector = np.floor(bearings / math.tau * _SECTORS).astype(int) % _SECTORS
        hidden, seen = (np.bincount(sector, x, _SECTORS) for x in (trial.hidden, trial.used))
        evidence = np.sign(hidden - 2 * seen) * np.where(seen > 0, 2, 1) * min(abs(turn), 0.5)
        self._sectors.weigh(slice(None), DECISIVE * evidence / _TELLING_TURN)

    def findings(self, frozen: Collection[int]) -> Iterator[Finding]:
        """LEDs that are `frozen` have a finding of their own."""
        if (failed := self._sectors.failed).any():
            middle = np.exp(1j * math.tau * (failed.nonzero()[0] + 0.5) / _SECTORS).sum()
            side = _SIDES.split(", ")[round(np.angle(middle) / math.tau * 8) % 8]
            text = f"no light reaches the photodiode from {side}, over about "
            text += f"{360 * failed.mean():.0f}°: check if a load or a mast on the robot hides it"
            yield Finding("sector", text, learnt=True)
        for kind, lamps, cause in (
            ("failing", (self._hidden_for > _LONGEST_SHADOW) & ~failed.any(), "is out or hidden"),
            (
                "moved",
                (self._swings.min(axis=0) > 0.5) & (self._swings.sum(axis=0) > 2.5),
                "has been moved or turned, and mend the site",
            ),
        ):
            ids = [each for each in self._site.leds.ids[lamps].tolist() if each not in frozen]
            if ids and len(set(self._site.leds.vap[lamps].tolist())) <= _MOST_OUT:
                text = f"LED {listed(ids)} keeps failing, and is set aside: check if it {cause}"
                yield Finding(kind, text, learnt=True)

    def figures(self) -> dict[str, str]:
        ids = self._site.leds.ids[self._hidden.failed | self._wayward.failed]
        return {"keep failing": " ".join(map(str, ids.tolist()))}

    def _count_swings(self, leds: Array, gains: Array) -> None:
        """Gains that have changed since they last did, unless many have."""
        change = np.log(gains / self._last_gain[leds])
        swung = np.abs(change) > _SWING
        self._swings *= math.exp(-self._uncounted / _SWING_TIME)
        self._last_gain[leds[swung]], self._uncounted = gains[swung], 0.0
        if len(set(self._site.leds.vap[leds[swung]].tolist())) <= _MOST_OUT:
            self._swings[:, leds] += np.array([change, -change]) > _SWING
