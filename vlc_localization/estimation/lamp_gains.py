"""Each lamp's gain, learnt from earlier frames with no odometry.

A few frames at a time are fitted with the gains open, and then the likeliest of some accounts is
kept: nothing has changed, the light is the site's again, all lamps changed, one VAP did, or any.
So light that fits the site leaves the site as it is, and nothing drifts.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from operator import itemgetter

import numpy as np

from ..model.attitude import Placement
from ..model.light_changes import LASTING, sudden_change
from ..model.site import Site
from ..model.types import Array
from .gain_fit import Belief, Evidence, fitted
from .outcome import Outcome
from .problem import build_problem
from .readings import Readings

_SAMPLES = 8  # frames in one fit
_SAMPLE_DISTANCE = 0.3  # m; frames are taken this far apart, or spread over `LASTING`
_TRIALS = 4  # fits that must bear out a change of each lamp by its own amount
_LONGEST_REST = 160  # frames between fits, while the light holds steady
_CHANGE_COST = -2 * math.log(2e-3)  # that the light changes in a given way from one fit to the next
_FADE = 0.04  # sigma of a slow change of log gain, over that time
_UNSEEN_CHANGE = 0.2  # the most that the log gain of a lamp out of view is in doubt
_NEGLIGIBLE = 0.005  # in log gain
_IN_STEP = 4.0  # the errors of gains move a fix together, as this many times their variance would


class LampGains:
    """`site` is the given one with the learnt gains, and with their doubt as further noise."""

    def __init__(self, site: Site) -> None:
        self.site = self._stated = site
        self.log_gain, self.variance = np.zeros((2, len(site.leds)))
        self.seen = np.zeros(len(site.leds), bool)
        self._joint: tuple[Array, Array] | None = None  # the last fit's LEDs, and their covariance
        self._applied = np.zeros(len(site.leds)), 0.0
        self._samples: list[tuple[Readings, Placement, Array]] = []
        self._sampled = -math.inf
        self._rest = self._rested = self._failures = self._trials = 0
        self._before: tuple[Array, Array] | None = None  # a change that the next fits must bear out
        self._strain = 0.0  # the recent share of frames that did not fit

    def recall(self, log_gain: Array, variance: Array) -> bool:
        """Go on from what was learnt before, and say whether `site` has changed."""
        self.log_gain, self.variance, self._joint = log_gain.copy(), variance.copy(), None
        self.seen |= variance > 0
        return self._apply(float(np.median(variance[self.seen])) if variance.any() else 0.0)

    def take(self, stamp: float, readings: Readings, place: Placement, outcome: Outcome) -> bool:
        """Learn from one frame, and say whether `site` has changed."""
        calm = self._strain < 0.5
        self._strain += (outcome.strained - self._strain) / 4
        if calm and self._strain >= 0.5 and self._rested > 3 * _SAMPLES:
            self._samples, self._rest = [], 0  # the light has changed just now
        self._rested += 1
        if self._rested <= self._rest * (1 if calm else 0.25) or outcome.state is None:
            return False
        position = outcome.state[:3]
        if self._samples and 0 < stamp - self._sampled < LASTING / _SAMPLES:
            moved = math.dist(position, self._samples[-1][2])
            if moved < _SAMPLE_DISTANCE or not calm:
                return False
        self._samples.append((readings, place, position))
        self._sampled = stamp
        return len(self._samples) == _SAMPLES and self._learn()

    def _learn(self) -> bool:
        readings, placements, positions = zip(*self._samples, strict=True)
        self._samples, self._rested = [], 0
        problem = build_problem(self._stated, readings, placements)
        leds = self._stated.index_of(problem.leds.ids)[0]
        held, change = self._belief(leds), sudden_change(problem.leds.vap)
        states = problem.unknowns.state_at(np.array(positions))
        free, vaps = Belief(held.mean, held.covariance + change), problem.leds.vap
        # Mostly nothing has changed, which shows without moving the gains.
        evidence = fitted(problem, states, held.mean, free, iterations=1)
        accounts = list(self._accounts(evidence, held, vaps)) if evidence.holds else []
        changes = [score for score, name, _ in accounts if name not in ("same", "site")]
        if not accounts or min(changes) < accounts[0][0] + _CHANGE_COST / 2:
            evidence, accounts = fitted(problem, states, held.mean, free), []
        # Shadows that come and go can look like one change, but not time after time.
        self._failures = (
            max(self._failures - 1, 0) if evidence.holds else min(self._failures + 1, 4)
        )
        if self._failures:
            before, self._before = self._before, None
            self._rest = 0 if evidence.holds else min(2 * self._rest + _SAMPLES, _LONGEST_REST)
            return before is not None and self.recall(*before)
        _, name, prior = min(accounts or self._accounts(evidence, held, vaps), key=itemgetter(0))
        self._keep_a_way_back(name)
        if name in ("all", "one"):
            evidence = fitted(problem, evidence.states, evidence.about, prior)
        # One place, seen again and again, says nothing new.
        moved = np.ptp(evidence.states[:, :3], axis=0).max() > _SAMPLE_DISTANCE
        belief = evidence.weighed(prior)[1] if moved or name != "same" else held
        self._keep(leds, belief, name)
        level = np.maximum(problem.level(), 0).sum(axis=0)
        self.seen[leds[level > 10 * _SAMPLES]] = True
        doubt = float(level @ belief.covariance.diagonal().clip(0) / max(level.sum(), 1))
        settled = name == "same" and doubt < _FADE**2
        self._rest = min(2 * self._rest + _SAMPLES, _LONGEST_REST) if settled else 0
        return self._apply(doubt)

    def _keep_a_way_back(self, account: str) -> None:
        """Gains that are free to differ fit a few frames by luck, so they stand trial longer."""
        self._trials = _TRIALS if account == "any" else self._trials - 1
        if self._trials <= 0:
            self._before = None
        if self._before is None and account not in ("same", "site"):
            self._before = self.log_gain.copy(), self.variance.copy()

    def _accounts(
        self, evidence: Evidence, held: Belief, vaps: Array
    ) -> Iterator[tuple[float, str, Belief]]:
        """The score, name and prior of each."""
        (mean, covariance), count = held, len(vaps)
        zeros, change = np.zeros(count), sudden_change(vaps)
        # The VAP whose change alone would explain the most.
        member = vaps == np.unique(vaps)[:, None]
        slope = member @ (evidence.slope - evidence.information @ (mean - evidence.about))
        one = member[np.argmax(slope**2 / ((member @ evidence.information * member).sum(1) + 4))]
        for cost, name, prior in (
            (0.0, "same", held),
            (_CHANGE_COST / 3, "site", Belief(zeros, 0 * change)),
            (_CHANGE_COST, "all", Belief(mean, covariance + change.min())),
            (_CHANGE_COST, "all", Belief(zeros, 0 * change + change.min())),
            (_CHANGE_COST, "one", Belief(mean, covariance + change * np.outer(one, one))),
            (_CHANGE_COST, "fade", Belief(mean, covariance + _FADE**2 * (1 + np.eye(count)))),
            (_CHANGE_COST, "any", Belief(mean, covariance + change)),
            (_CHANGE_COST, "any", Belief(zeros, change)),
        ):
            yield cost + evidence.weighed(prior)[0], name, prior

    def _belief(self, leds: Array) -> Belief:
        covariance = np.diag(self.variance[leds])
        if self._joint is not None:
            _, new, old = np.intersect1d(leds, self._joint[0], True, return_indices=True)
            covariance[np.ix_(new, new)] = self._joint[1][np.ix_(old, old)]
        return Belief(self.log_gain[leds], covariance)

    def _keep(self, leds: Array, belief: Belief, account: str) -> None:
        """Lamps out of view are taken to have changed as those in view did."""
        if account == "all":
            self.log_gain += np.median(belief.mean - self.log_gain[leds])
        elif account == "any":
            self.variance = np.maximum(
                self.variance, min(float(np.var(belief.mean)), _UNSEEN_CHANGE**2)
            )
        self.log_gain[leds] = belief.mean.clip(math.log(0.01), math.log(4))
        self.variance[leds] = belief.covariance.diagonal().clip(0)
        self._joint = leds, belief.covariance

    def _apply(self, doubt: float) -> bool:
        stated, (gains, noise) = self._stated, self._applied
        sigma = min(math.sqrt(_IN_STEP * doubt), 0.5)
        changed = max(np.abs(self.log_gain - gains).max(), abs(sigma - noise)) > _NEGLIGIBLE
        if not (self.log_gain.any() or doubt):
            changed, self.site = self.site is not stated, stated
        elif changed:
            relative = min(math.hypot(stated.receiver.relative_noise, sigma), 1.0)
            self.site = replace(
                stated,
                leds=replace(stated.leds, power=stated.leds.power * np.exp(self.log_gain)),
                receiver=replace(stated.receiver, relative_noise=relative),
            )
        if changed:
            self._applied = self.log_gain.copy(), sigma
        return changed
