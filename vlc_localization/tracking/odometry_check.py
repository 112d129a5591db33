"""Whether one track can trust odometry, and what heading the path then gives."""

import math
from collections.abc import Iterator

from ..model.consistency import DECISIVE, Consistency
from ..model.health import Finding
from .path_fit import Path, PathFit, Signs
from .trail import Trail

_USABLE_SIGMA = 0.25  # rad; twice this from a long path, whose doubt is of the lag and the mount
_LONG = 20  # frames
_PUSH_LIMIT = 0.7  # s of motion that odometry did not see, before its heading is dropped
_SHORTEST = 5  # frames in a fit
_Y_REVERSED = Signs(1, -1, 1)
_LIES = {
    Signs(1, -1, -1): "odometry turns the wrong way, and is set aside: check the signs of its "
    "turn, and that the left and right wheels are not swapped",
    Signs(1, 1, -1): "odometry's turn is reversed, and it is set aside: check the gyro's sign",
    _Y_REVERSED: "odometry's sideways motion is reversed, and it is set aside: y points left",
    Signs(-1, 1, 1): "odometry's forward motion is reversed, and it is set aside: x points ahead",
}
_SIGN, _PUSH, _STALL = range(3)


class OdometryCheck:
    def __init__(self, trail: Trail, path: Path) -> None:
        self._trail, self.path = trail, path
        self._consistency = Consistency(3)
        self._lie = next(iter(_LIES))
        # How far the heading would turn if y were reversed, until the path has ruled that out.
        self.other_turn: float | None = None
        self.misfits = False  # the whole path did not fit the light, when it was last tried

    def successor(self) -> "OdometryCheck":
        """For a track that takes over, under the same odometry."""
        other = OdometryCheck(self._trail, self.path.copy())
        other._lie, other.other_turn = self._lie, self.other_turn
        other._consistency.weigh(slice(None), 1.5 * DECISIVE * self._consistency.failed)
        return other

    def mirrored(self) -> tuple["OdometryCheck", float]:
        """For a track at the other solution of each frame; and the evidence against that one."""
        other = OdometryCheck(self._trail, self.path.mirrored())
        ours, theirs = self.path.fit(self._trail), other.path.fit(self._trail)
        return other, theirs.score - ours.score if ours and theirs else 0.0

    @property
    def is_lying(self) -> bool:
        """Whether odometry has a wrong sign, or does not move with the robot."""
        failed = self._consistency.failed
        return self._trail.is_reversed or bool(failed[_SIGN] or failed[_STALL])

    def is_pushed_on(self, share: float, seconds: float) -> bool:
        """Weigh a frame on which the filter that ignores odometry has this `share`."""
        if share > 0.5 or self._consistency.is_stirring(_PUSH):
            evidence = (2 * share - 1) * DECISIVE * min(seconds / _PUSH_LIMIT, 0.4)
            self._consistency.weigh(_PUSH, evidence)
        return bool(self._consistency.failed[_PUSH])

    def heading(self) -> PathFit | None:
        """The fit of the longest recent part of the path that the light agrees with."""
        self._consistency.weigh(_STALL, DECISIVE * (0.4 if self.path.stalled() else -0.2))
        count = len(self.path)
        fit = self.path.fit(self._trail)
        self.misfits = bool(fit and fit.misfit > 1)
        # A mirror image turns the wrong way too, and is by far the likelier.
        if fit and (self.misfits or self._consistency.failed[_SIGN]) and not self.path.has_mirror:
            self._weigh_signs(fit)
        while fit and fit.misfit > 1:
            count //= 2
            fit = self.path.fit(self._trail, count) if count >= _SHORTEST else None
        if fit is None or fit.yaw[1] > _USABLE_SIGMA * (1 + (count > _LONG)) or self.is_lying:
            return None
        self._consistency.clear(_PUSH)
        return fit

    def weigh_sideways(self) -> None:
        """A straight leg at an angle to the base fits another heading, if y is reversed.

        That may be the base's y or odometry's own, and only a change of course rules out both.
        """
        if not (self.other_turn or (self.other_turn is None and self.path.goes_sideways)):
            return
        given, other = (self.path.fit(self._trail, signs=each) for each in (Signs(), _Y_REVERSED))
        if given and other:
            turn = abs(math.remainder(other.yaw[0] - given.yaw[0], math.tau))
            harmless = turn < _USABLE_SIGMA / 2 and not self.path.goes_sideways
            settled = other.score - given.score > DECISIVE / 2 or harmless
            if settled and given.misfit < 1 and not self.path.keeps_course:
                self.other_turn = 0.0
            else:
                self.other_turn = max(turn, self.other_turn or _USABLE_SIGMA)

    def try_signs(self) -> None:
        """Weigh the signs though the path fits, as it may by an unlikely error of the robot."""
        if not self.path.has_mirror and (fit := self.path.fit(self._trail)):
            self._weigh_signs(fit)

    def findings(self) -> Iterator[Finding]:
        if self._consistency.failed[_SIGN] and not self._trail.is_reversed:
            yield Finding("sign", _LIES[self._lie])
        if self._consistency.failed[_STALL]:
            text = "odometry's pose stands still while the robot moves, and it is set aside"
            yield Finding("stall", f"{text}: check the encoders and the driver")

    def _weigh_signs(self, given: PathFit) -> None:
        suspects = [self._lie] if self._consistency.failed[_SIGN] else list(_LIES)
        fits = {signs: self.path.fit(self._trail, signs=signs) or given for signs in suspects}
        # Signs that the path cannot tell apart go by the order of the list.
        least = min(fit.score for fit in fits.values())
        signs, best = next(each for each in fits.items() if each[1].score < least + 3)
        evidence = given.score - best.score
        if min(best.misfit, given.misfit) < 1 and abs(evidence) > DECISIVE / 2:
            self._lie = signs
            self._consistency.weigh(_SIGN, evidence / 2)
