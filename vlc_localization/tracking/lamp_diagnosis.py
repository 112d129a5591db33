"""The diagnosis of the lamps: which are out or moved, and from which side the light is hidden."""

import math
from collections.abc import Collection, Iterator

import numpy as np

from ..model.cusum import DECISION_THRESHOLD, Cusum
from ..model.health import Finding, listed
from ..model.light_changes import GAIN_RANGE
from ..model.readings import LIT_SIGMAS
from ..model.types import Array
from ..streams.odometry_buffer import OdometryBuffer
from .assumptions import Assumptions
from .filter import Correction
from .state import COMMON_GAIN, HEADING, PLANAR, as_complex, gains_of

_MAX_OUT = 2  # VAPs; more are a wall or a switch, which is no fault
_LONGEST_SHADOW = 4.0  # s for which someone who walks by hides a lamp
_BRIGHT = 3 * LIT_SIGMAS  # a lamp that should give this can be told from a dark one
_SWING, _SWING_TIME, _SWING_MEMORY = 0.2, 1.0, 120.0  # in log gain; s between counts; s
_SECTORS = 12
_TELLING_TURN = 1.3 * math.pi  # rad; a wall stays on one side for half a turn at most
_SIDES = "ahead, ahead left, the left, behind left, behind, behind right, the right, ahead right"


class LampDiagnosis:
    def __init__(self, assumed: Assumptions, odometry: OdometryBuffer) -> None:
        self._site, self._odometry = assumed.site, odometry
        self._dark_for, self._swung_to = np.zeros((2, len(assumed.site.leds)))  # s; log gain
        self._swings = np.zeros((2, len(assumed.site.leds)))  # how often lately: up, and down
        self._uncounted = 0.0  # s
        self._sectors, self._turning = Cusum(_SECTORS), 0.0

    def observe(self, correction: Correction) -> None:
        measurement, seconds = correction.scene.measurement, correction.seconds
        expected = correction.fit.as_stated * correction.best.mean[COMMON_GAIN]
        is_due = measurement.is_read & (expected > _BRIGHT)
        if not is_due.any():
            return
        is_dark = measurement.values[is_due] < GAIN_RANGE[0] * expected[is_due]
        lamps = measurement.lamps[is_due]
        self._dark_for[lamps] = (self._dark_for[lamps] + seconds) * is_dark
        self._uncounted += seconds
        if self._uncounted >= _SWING_TIME:
            self._count_swings(correction)
        turn, self._turning = self._odometry.turning - self._turning, self._odometry.turning
        if turn and (is_dark.any() or self._sectors.has_evidence):
            self._weigh_sectors(correction, lamps, is_dark, turn)

    def findings(self, frozen: Collection[int]) -> Iterator[Finding]:
        """LEDs that are `frozen` have a finding of their own."""
        if (failed := self._sectors.failed).any():
            middle = np.exp(1j * math.tau * (failed.nonzero()[0] + 0.5) / _SECTORS).sum()
            side = _SIDES.split(", ")[round(np.angle(middle) / math.tau * 8) % 8]
            text = f"no light reaches the photodiode from {side}, over about "
            text += f"{360 * failed.mean():.0f}°: check if a load or a mast on the robot hides it"
            yield Finding("sector", text, learnt=True)
            return
        # No dimmer steps one lamp up and down, again and again, as the robot drives.
        is_moved = (self._swings.min(axis=0) > 0.5) & (self._swings.sum(axis=0) > 2.5)
        for kind, lamps, cause in (
            ("failing", self._dark_for > _LONGEST_SHADOW, "is out or hidden"),
            ("moved", is_moved, "has been moved or turned, and correct the site"),
        ):
            ids = [each for each in self._site.leds.ids[lamps].tolist() if each not in frozen]
            if ids and len(set(self._site.leds.vap[lamps].tolist())) <= _MAX_OUT:
                text = f"LED {listed(ids)} keeps failing: check if it {cause}"
                yield Finding(kind, text, learnt=True)

    def figures(self) -> dict[str, str]:
        ids = self._site.leds.ids[self._dark_for > _LONGEST_SHADOW]
        return {"keep failing": " ".join(map(str, ids.tolist()))}

    def _count_swings(self, correction: Correction) -> None:
        """Of each lamp's gain against the common one, unless many swing at once."""
        mean, lamps = correction.best.mean, correction.scene.measurement.lamps
        # No shadow makes a lamp too bright, so such an outlier shows its gain.
        read = correction.scene.measurement.values / np.maximum(correction.fit.as_stated, _BRIGHT)
        gains = np.maximum(gains_of(mean), read * (correction.best.outliers > 0.5))
        log_gains = np.log(np.maximum(gains / max(mean[COMMON_GAIN.start], 0.01), 0.1))
        change = log_gains - self._swung_to[lamps]
        self._swings[:, lamps] *= math.exp(-self._uncounted / _SWING_MEMORY)
        self._uncounted = 0.0
        if (has_swung := np.abs(change) > _SWING).any():
            self._swung_to[lamps[has_swung]] = log_gains[has_swung]
            if len(set(self._site.leds.vap[lamps[has_swung]].tolist())) <= _MAX_OUT:
                self._swings[:, lamps] += np.array([change, -change]) > _SWING

    def _weigh_sectors(
        self, correction: Correction, lamps: Array, is_dark: Array, turn: float
    ) -> None:
        """Darkness that turns with the robot is a load's."""
        mean = correction.best.mean
        rays = as_complex(self._site.leds.position[lamps], PLANAR) - as_complex(mean, PLANAR)
        bearings = np.angle(rays * as_complex(mean, HEADING).conjugate())
        sector = np.floor(bearings / math.tau * _SECTORS).astype(int) % _SECTORS
        dark, lit = (np.bincount(sector, each, _SECTORS) for each in (is_dark, ~is_dark))
        evidence = np.sign(dark - 2 * lit) * np.where(lit > 0, 2, 1) * min(turn, 0.5)
        self._sectors.add(slice(None), DECISION_THRESHOLD * evidence / _TELLING_TURN)
