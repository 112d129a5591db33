"""Accounts of the drive that may fit as well as each other. Each is a `Track` with a score.

A rival is born where a frame allows one: a mirror image, a robot that was carried, or light that
has changed. Each frame weighs them all, and the pose covers them until one has won.
"""

import math
from collections.abc import Iterator
from statistics import median

import numpy as np

from ..estimation.doubts import RIVAL_MARGIN, allowed_reach
from ..estimation.weighing import Weighed
from ..model.consistency import DECISIVE
from ..model.frame import Estimate, Frame, Reason
from ..model.types import Array
from .correction import Evidence, Trial
from .errors import Step
from .misfit import Misfit
from .track import UNSURE, Track, firm

# −2 log of the odds against each event, just now.
CARRIED, LIGHT_CHANGED = 20.0, 14.0

_MOST_TRACKS = 4
_LEVEL = 3.0  # within this, neither track is clearly the better
_MOST_A_FRAME = 12.0  # one frame may be junk, and cannot decide alone
# Spare readings that a new rival must predict before it may lead: with wheels, and with none.
_PROBATION, _UNAIDED_PROBATION = 4, 24
_PROOF = 1.0  # m under fixes that leave no doubt
_ROUND = 25.0  # ratio of such a fix's variances; near a line of mirrors it is larger
_WITHIN_REACH = 9.0  # squared Mahalanobis distance from a proven track to a mirror's start
_LOOSE_YAW = 0.04  # rad; less sure of its heading, a track may bounce off a row that it crosses
_ALIKE = np.array([0.1, 0.1, 0.1, 0.05])  # m and rad
_SAME_GAIN = 0.05
_FAR = 0.5  # m; after a shorter jump the heading is kept, and map→odom goes on

Weighings = dict[Track | None, Weighed]
"""A frame under the lead's prior, with the key None, and under that of each rival that differs."""


class Rivals:
    """`tracks` has the lead first."""

    def __init__(self, tracks: list[Track], proven: bool) -> None:
        self.tracks = tracks
        self._proof = _PROOF * proven  # that the lead is no mirror image
        self.is_contested = False  # a rival may well be the true one, and is far away

    @property
    def lead(self) -> Track:
        return self.tracks[0]

    @property
    def is_challenged(self) -> bool:
        """Whether a new rival has begun to predict the light better than the lead."""
        return any(
            0 < track.probation < _UNAIDED_PROBATION and track.behind < 0 for track in self.tracks
        )

    def move(self, seconds: float, step: Step | None, misfit: Misfit) -> None:
        for track in self.tracks:
            track.move(seconds, step, misfit)

    def correct(self, evidence: Evidence, weighings: Weighings) -> Trial:
        """Fuse a frame into all, and give what it did to the one that leads after it."""
        related = evidence.related
        usual, way = weighings[None], self.lead.way
        under = {track: weighings.get(track, usual) for track in self.tracks}
        trials = {track: track.tried(evidence, under[track]) for track in self.tracks}
        # With no motion to check it by, what one lamp's fault explains is no change of the light.
        excused = not related and usual.blames_one_vap
        for parent, child in [] if excused else list(self._born(evidence, under, trials)):
            under[child] = under[parent]
            child.probation = _PROBATION if related and parent.is_headed else _UNAIDED_PROBATION
            child.is_newborn = True
            trials[child] = child.tried(evidence, under[child])
        taken = {track: track.accept(trials[track], evidence, under[track]) for track in trials}
        lead, outcome = self.lead, under[self.lead].outcome
        # The mirror image of a turn looks like slipping wheels, or fading lamps.
        strained = outcome.solutions and (lead.is_slipping or not lead.lamps.are_steady)
        if lead.has_odometry and (strained or not lead.is_headed):
            self._proof = 0.0
        elif self._proof < _PROOF and len(trials) == 1 and _leaves_no_doubt(under[lead]):
            self._proof += way
        if len(trials) > 1:
            self._race(trials, usual.photodiode is not None, excused)
        return taken[self.lead]

    def pose(self) -> tuple[Array, Array, bool]:
        """The lead's x, y, z and yaw; a covariance that covers its likely rivals; and if any is."""
        pose, covariance = self.lead.pose()
        self.is_contested, gaps = False, []
        for rival in self.tracks[1:]:
            mirrors, likely = rival.is_mirror or self.lead.is_mirror, rival.behind < RIVAL_MARGIN
            if rival.is_placed and (mirrors or likely):
                other, spread = rival.pose()
                gap, behind = _gap(pose, other), min(max(rival.behind, 0), RIVAL_MARGIN)
                covariance = (covariance + spread) / 2
                gaps.append(np.outer(gap, gap) / allowed_reach(behind))
                self.is_contested |= mirrors and self._proof < _PROOF
                self.is_contested |= likely and math.hypot(*gap[:3]) > _FAR
                self.is_contested |= rival.behind < 0 and not rival.is_headed
        return pose, sum(gaps, covariance), bool(gaps)

    def _born(
        self, evidence: Evidence, under: dict[Track, Weighed], trials: dict[Track, Trial]
    ) -> Iterator[tuple[Track, Track]]:
        """New rivals, each after its parent."""
        lead, outcome, frame = self.lead, under[self.lead].outcome, evidence.frame
        dimmed = outcome.reason is Reason.DIMMED and len(trials) == 1
        unexplained = min(trial.surprise for trial in trials.values()) > DECISIVE
        if dimmed or unexplained:
            yield lead, lead.under_new_light(LIGHT_CHANGED)
        if not (evidence.related and lead.is_placed):
            return
        place = outcome.solutions[0] if outcome.solutions else under[lead].photodiode
        # A fix may be too wide to dispute a track, though the readings rule that track out.
        if place and (lead.is_disputed or (unexplained and not outcome.strained)):
            others = (track for track in self.tracks[1:] if under[track] is under[lead])
            near = math.dist(place.position, lead.photodiode(frame).position) < _FAR
            if (lead.is_disputed or not near) and not any(x.agrees(place, frame) for x in others):
                yield lead, lead.carried_to(place, frame, CARRIED, near and lead.is_checked)
        elif outcome.solutions and (place := self._unexplained(outcome.solutions, frame)):
            # Even a proven track may take the wrong branch, where the two part. Shadows make none.
            clear = len(under[lead].used_ids) > 2 and not (
                outcome.strained or trials[lead].rejected_ids
            )
            surprise = lead.surprise(place, lead.photodiode(frame))
            parts, yaw = surprise < _WITHIN_REACH and firm(place) and clear, lead.yaw()
            unproven = self._proof < _PROOF and (clear or not lead.was_firm)
            if unproven or (parts and yaw and yaw[1] > _LOOSE_YAW):
                yield lead, lead.mirrored_at(place, frame, min(surprise, _MOST_A_FRAME))
            elif parts:
                yield lead, lead.carried_to(place, frame, surprise, True)

    def _unexplained(self, solutions: tuple[Estimate, ...], frame: Frame) -> Estimate | None:
        """The one of a frame's two solutions that no track is at."""
        places = [track.photodiode(frame).position for track in self.tracks]
        apart = [[math.dist(place, each.position) for each in solutions] for place in places]
        nearest = set(np.argmin(apart, axis=1).tolist())
        return solutions[1 - nearest.pop()] if len(nearest) == 1 else None

    def _race(self, trials: dict[Track, Trial], fits: bool, excused: bool) -> None:
        """A frame that `fits` no place at all, as a dark one, favours no track."""
        lead, standing = self.lead, []
        fits |= any(trial.is_calm for trial in trials.values())
        for track, trial in trials.items():
            if track.probation and trial.surprise >= DECISIVE:
                continue
            track.behind += _evidence(track, trial, lead, trials[lead], fits, excused)
            if trial.is_calm and not track.is_newborn:
                track.probation = max(track.probation - max(len(trial.used_ids) - 2, 1), 0)
            track.is_newborn &= not trial.is_calm
            standing.append(track)
        standing.sort(key=lambda track: track.behind - _LEVEL * (track is lead))
        before, lead = lead, next(track for track in standing if not track.probation)
        ahead, self.tracks, proves = lead.behind, [lead], False
        for track in standing:
            track.behind -= ahead
            if track.behind >= DECISIVE:
                # Only a turn tells a drive from its mirror image.
                fair = track.is_settled and not lead.check.path.is_straight
                proves |= fair and (lead.is_mirror or (track.is_mirror and lead is before))
            elif track is not lead and not any(_alike(track, each) for each in self.tracks):
                self.tracks.append(track)
        del self.tracks[_MOST_TRACKS:]
        if len(self.tracks) == 1:
            lead.is_mirror = False
            self._proof = _PROOF if proves else self._proof


def _evidence(
    track: Track, trial: Trial, lead: Track, leads: Trial, fits: bool, excused: bool
) -> float:
    """What one frame says against a track, and for the lead."""
    evidence = (trial.cost - leads.cost) * bool(fits and trial.cost and leads.cost)
    if excused and track is not lead:
        evidence = max(evidence, _LEVEL)
    # Only light that contradicts a given pose, either side of a row, or a firm or wheeled lead
    # counts against it. Else it would lose to any place that fits as well under surer gains, or
    # nearer the survey. Under a lead that does not fit, that would level all its rivals.
    contradiction = _contradiction(trial, leads)
    if evidence and track.is_given != lead.is_given and not (track.probation or lead.probation):
        evidence = (min if track.is_given else max)(evidence, contradiction)
    elif (track.is_mirror or lead.is_mirror) and lead.has_odometry:  # else no turn would decide
        evidence = median([0.0, evidence, contradiction])
    elif evidence and leads.is_calm and (lead.was_firm or lead.has_odometry):
        evidence = max(evidence, contradiction)
    return evidence if track.probation else min(max(evidence, -_MOST_A_FRAME), _MOST_A_FRAME)


def _contradiction(trial: Trial, other: Trial) -> float:
    """How much worse a frame fits one track than another, whichever of them uses more readings.

    A surprise allows a chi-square of 1 for each reading. Under a cautious site they cost far less.
    """
    counts = len(trial.used_ids), len(other.used_ids)
    unspent = max(-trial.surprise / max(counts[0], 1), -other.surprise / max(counts[1], 1), 0.0)
    return trial.surprise - other.surprise + unspent * (counts[0] - counts[1])


def _gap(pose: Array, other: Array) -> Array:
    return np.append(other[:3] - pose[:3], math.remainder(other[3] - pose[3], math.tau))


def _alike(first: Track, second: Track) -> bool:
    if not (first.is_placed and second.is_placed):
        return False
    counted = 4 if first.is_headed and second.is_headed else 3
    if (np.abs(_gap(first.pose()[0], second.pose()[0])) > _ALIKE)[:counted].any():
        return False
    (ours, _, met), (theirs, _, _) = first.lamps.learnt(), second.lamps.learnt()
    return bool(np.abs(ours - theirs)[met].max(initial=0) < _SAME_GAIN)


def _leaves_no_doubt(weighed: Weighed) -> bool:
    if weighed.photodiode is None or weighed.outcome.reason in UNSURE:
        return False
    (a, b), (_, d) = weighed.photodiode.covariance[:2, :2].tolist()
    return (a + d) ** 2 < (_ROUND + 2) * (a * d - b * b)
