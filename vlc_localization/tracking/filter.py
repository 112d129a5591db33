"""The Gaussian-sum filter: predict, update, spawn, merge and prune."""

import math
from typing import NamedTuple

import numpy as np

from ..model.frame import Frame
from ..model.types import Array
from ..streams.frame_queue import Observation
from ..streams.lag_search import LagSearch
from ..streams.odometry_buffer import OdometryBuffer
from .assumptions import Assumptions
from .effects import IN_A_ROW, NEVER, mirror, move_to_the_fix
from .events import EVENTS
from .heading import keep_on_circle, observe_heading
from .lamps import Lamps
from .low_pass import ReadingHistory
from .measurement import Measurement
from .mixture import PLAUSIBLE, Mixture, reduced, share_levels
from .motion import Motion
from .scene import Scene
from .spawning import Schedule, drop_lapsed, spawned
from .state import (
    DISTANCE_SCALE,
    FIRST_LEVELS,
    GLOW,
    HEADING,
    LAG,
    PLANAR,
    POSITION,
    SIDEWAYS_SCALE,
    as_complex,
    as_pairs,
    gains_of,
)
from .update import Fits, update

LONGEST_GAP = 2.0  # s; a longer gap between frames counts as this
_SURELY_AN_OUTLIER = 0.99
_IN_CONTENTION = 2 * PLAUSIBLE  # the cost from which a hypothesis may yet come back
_LAG_MARGIN = 0.5  # a share of the lag
_TICK = 1e-3  # s that pass between any two frames
# With no track, a shadow that a fix has missed looks like any change. So it takes a few frames.
_MAX_UNTRACKED_EVIDENCE = 3.0
_OUTSIDE = 0.1  # m beyond the bounds, or in a wall, that cost one a second
_NEGATIVE_GLOW = 0.03  # likewise; reflections only ever add light
_BACKWARD = 0.2  # likewise, of the distance scale; a heading that is half a turn off fits that
_MAX_COST_RATE = 5.0  # a second
# A lamp with next to no gain is hidden or dead. It must cost more a frame than such an outlier.
_DIMMEST, _DARK_LAMP = 0.05, 1.0


class Correction(NamedTuple):
    """What one frame did to the best hypothesis. The monitor and the diagnosis read it."""

    mixture: Mixture
    best: Mixture
    fit: Fits  # of that hypothesis alone
    scene: Scene
    seconds: float  # since the frame before
    cost: float  # minus the log of the frame's likelihood
    shift: Array  # (2,): m from where the former best hypothesis was predicted to be

    @property
    def explains_the_light(self) -> bool:
        """Better than if it were random. Errors that are wide enough would fit any junk."""
        return self.cost < self.scene.measurement.cost_of_junk

    @property
    def used_ids(self) -> tuple[int, ...]:
        """The lit LEDs that it used."""
        measurement = self.scene.measurement
        return tuple(sorted(measurement.leds.ids[self.fit.is_used & measurement.is_lit].tolist()))

    @property
    def rejected_ids(self) -> tuple[int, ...]:
        measurement = self.scene.measurement
        is_rejected = measurement.is_read & (self.best.outliers > _SURELY_AN_OUTLIER)
        return tuple(
            sorted([*measurement.leds.ids[is_rejected].tolist(), *measurement.unusable_ids])
        )


class Filter:
    def __init__(self, assumed: Assumptions, odometry: OdometryBuffer) -> None:
        self.assumed, self._odometry = assumed, odometry
        self.lamps, self.motion = Lamps(assumed), Motion(assumed, odometry)
        self._lag_search = LagSearch(odometry)
        self.mixture = _blank(assumed)
        self.is_placed = False  # it has a position
        self.has_tracked = False
        self.stamp: float | None = None  # of the state
        self.clock = 0.0  # s; it only ever goes forward, and dates the events
        self._readings = ReadingHistory(len(assumed.site.leds))
        self._corrected_at, self._schedule = -math.inf, Schedule()

    @property
    def least_lag(self) -> float:
        """The lowest that a plausible hypothesis needs odometry for, s.

        The best one gets a margin for its probes, since extrapolation would bias its lag.
        """
        lags = self.mixture.mean[self.mixture.cost < PLAUSIBLE, LAG.start]
        return float(min(lags.min(), lags[0] - _LAG_MARGIN * abs(lags[0])))

    def predict(self, stamp: float) -> None:
        before, self.stamp = self.stamp, stamp
        if before is not None and self.is_placed and stamp != before:
            self.motion.predict(self.mixture, before, stamp)
        self.clock += _TICK + (0.0 if before is None else abs(stamp - before))

    def correct(self, observation: Observation) -> Correction | None:
        """None if the frame has nothing to say."""
        if not (scene := self._scene_of(observation)):
            return None
        if not self.is_placed:
            self._start_anywhere(scene)
        if (heading := observation.frame.attitude.heading).mean.any():
            observe_heading(self.mixture, heading)
        if scene.fix is not None and observation.fix_fits:
            self._lag_search.add(observation.frame.stamp, scene.fix)
        correction = self._corrected(scene, not self.has_tracked, most_evidence=NEVER)
        self.is_placed = self.has_tracked = True
        return correction

    def learn(
        self, observation: Observation, suspects: Array, metres: float, seconds: float
    ) -> Correction | None:
        """Take a frame that may be from anywhere, so that only the light is remembered.

        With no place to predict from, only the frame's own fix can tell which LEDs are `suspects`.
        """
        if self.is_placed or not (scene := self._scene_of(observation)):
            return None
        assert scene.fix is not None
        prior, mixture, block = self.assumed.prior, self.mixture, self.assumed.free_position
        self.motion.age_light(mixture, metres, seconds)
        mixture.reset(block, scene.fix[block], prior.sigma[block])
        mixture.reset(HEADING, 0.0, prior.sigma[HEADING])
        mixture.outliers[:] = np.isin(self.lamps.leds.ids, suspects) | ~scene.measurement.is_lit
        self.clock += _TICK + seconds
        return self._corrected(scene, False, most_evidence=_MAX_UNTRACKED_EVIDENCE)

    def _corrected(self, scene: Scene, at_start: bool, most_evidence: float) -> Correction:
        """Update, spawn, merge and prune. No hypothesis gains over `most_evidence` on the best."""
        prior, measurement = self.mixture, scene.measurement
        seconds = min(self.clock - self._corrected_at, LONGEST_GAP)
        self._corrected_at = self.clock
        last = self._readings.exchange(measurement, self.clock)

        measurement.level_with(_places_in_contention(prior, measurement))
        posterior, fits = update(prior, measurement, last, seconds)
        prior_costs, outliers = prior.cost, (prior.outliers[0], posterior.outliers[0])
        if self._schedule.is_due(self.clock, fits.nis_sigmas[0], *outliers) or at_start:
            children = spawned(prior, scene, at_start)
            prior_costs = np.append(prior_costs, children.cost)
            children, their_fits = update(children, measurement, last, seconds)
            posterior = Mixture.joined([posterior, children])
            fits = Fits(*map(np.concatenate, zip(fits, their_fits, strict=True)))
        keep_on_circle(posterior)
        posterior.cost = np.maximum(posterior.cost, prior_costs + posterior.cost[0] - most_evidence)
        posterior.cost += self._cost_of_the_impossible(posterior, seconds)

        share_levels(posterior, former=0)
        drop_lapsed(posterior, self.clock)
        fit = Fits(*(part[posterior.cost.argmin()] for part in fits))
        cost, self.mixture = posterior.cost.min(), reduced(posterior)
        shift = self.mixture.mean[0, PLANAR] - prior.mean[0, PLANAR]
        return Correction(self.mixture, self.mixture[0], fit, scene, seconds, cost, shift)

    def _scene_of(self, observation: Observation) -> Scene | None:
        frame, readings, fix, _ = observation
        if not len(readings.leds):
            return None
        if not self.has_tracked:
            self._take_mount(frame)
        if not self.is_placed:
            if fix is None:
                return None
            self.mixture.mean[:, self.assumed.free_position] = fix[self.assumed.free_position]
        self.lamps.follow(self.mixture, readings)
        measurement = Measurement(self.assumed, self.lamps, frame, readings, self.motion.mount)
        # Darkness may be a switch, so it says where the robot is only if nothing else does.
        if not measurement.is_lit.any() and (fix is None or self._odometry.is_live):
            return None
        return Scene(self.assumed, measurement, fix, self._odometry, self._lag_search, self.clock)

    def _take_mount(self, frame: Frame) -> None:
        """Track this frame's photodiode. A base whose pose was given stays where it is."""
        mount, mean = frame.stated_mount(self.assumed.site.receiver), self.mixture.mean
        shift, self.motion.mount = mount - self.motion.mount, mount
        mean[:, PLANAR] += as_pairs(as_complex(mean, HEADING) * complex(*shift[:2]))
        mean[:, POSITION] += [0, 0, shift[2]] * self.assumed.axes

    def _start_anywhere(self, scene: Scene) -> None:
        """At the frame's own fix, and at its mirror image if it has one."""
        pair = self.mixture[[0, 0]]
        for row in range(2):
            move_to_the_fix(pair[row], scene)
        self.mixture = pair[: 1 if mirror(pair[1], scene) == NEVER else 2]

    def _cost_of_the_impossible(self, mixture: Mixture, seconds: float) -> Array:
        """The prior (K,) against states that cannot be, which a Gaussian does not rule out."""
        site, mean = self.assumed.site, mixture.mean
        beyond = (mean[:, POSITION] - mean[:, POSITION].clip(*site.bounds)) * self.assumed.axes
        rate = np.square(beyond / _OUTSIDE).sum(axis=1)
        rate += np.square(np.minimum(mean[:, GLOW.start], 0) / _NEGATIVE_GLOW)
        rate += np.square(np.minimum(1 + mean[:, DISTANCE_SCALE.start], 0) / _BACKWARD)
        if site.floor_plan:
            rate += site.floor_plan.in_wall(mean[:, POSITION])
        cost = np.minimum(rate, _MAX_COST_RATE) * seconds
        gains = gains_of(mean)
        cost += _DARK_LAMP * (gains < _DIMMEST * gains.max(axis=1, keepdims=True)).sum(axis=1)
        if self._odometry.only_drives_ahead:  # so it has no sideways motion to reverse
            is_reversed = mean[:, SIDEWAYS_SCALE.start] < -1
            cost[is_reversed & (mixture.cost > mixture.cost.min())] = NEVER
        return cost


def _places_in_contention(mixture: Mixture, measurement: Measurement) -> Array:
    """Those (M, 3) of the likelier hypotheses, and any mirror image that their spread reaches.

    Such an image has no hypothesis of its own, since the two would be merged.
    """
    is_likely = mixture.cost < _IN_CONTENTION
    places = mixture.mean[is_likely, POSITION]
    if measurement.leds.building is None or (row := measurement.row).width > IN_A_ROW:
        return places
    images = places.copy()
    images[:, PLANAR] = row.mirrored(places[:, PLANAR])
    variances = mixture.covariance[is_likely, PLANAR, PLANAR] @ row.across @ row.across
    is_reached = np.square(images - places).sum(axis=1) < 2 * _IN_CONTENTION * variances
    return np.vstack([places, images[is_reached]])


def _blank(assumed: Assumptions) -> Mixture:
    """One hypothesis: the prior."""
    covariance, history = np.diag(assumed.prior.sigma**2), np.full((1, len(EVENTS)), -np.inf)
    return Mixture(
        assumed.prior.mean[None].copy(),
        covariance[None],
        np.zeros(1),
        np.array([FIRST_LEVELS]),
        np.zeros((1, assumed.lamps)),
        history,
    )
