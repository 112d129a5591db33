"""From a rough site and a log to an accurate site with a true covariance."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain

import numpy as np

from ..model.frame import Record
from ..model.site import Site
from . import freedoms
from .held_out import Misses, covariance_scale, misses, spread_rows
from .no_truth import calibrate_without_truth
from .problem.fit import Fit
from .problem.noise_fit import Noise, led_by_led, normal_cover
from .result import Calibration
from .selection import Selection, Trial
from .slips import LONGEST_LAG, check_axes, misplaced_leds, reseated, rough_lag
from .survey import ENOUGH_PLACES, Survey, gather_survey

_LONGEST_WAIT = 20_000  # frames before the first true position
_BALANCES = (1.0, 2.0, 4.0)
_PLACES_TO_BALANCE = 100


def calibrate(
    site: Site, records: Iterable[Record], progress: Callable[[str], None] = lambda _: None
) -> Calibration:
    """Fit as much of the site as the log supports. It needs no truth, but is better for it."""
    stream, first = iter(records), []
    for record in stream:
        first.append(record)
        if record.truth:
            return _with_truth(site, gather_survey(site, chain([record], stream)), progress)
        if len(first) > _LONGEST_WAIT:
            break
    return calibrate_without_truth(site, chain(first, stream), progress)


def _with_truth(start: Site, survey: Survey, progress: Callable[[str], None]) -> Calibration:
    check_axes(start, survey)
    lag = rough_lag(start, survey)
    swapped = misplaced_leds(start, survey, lag)
    site = survey.seen.with_floor(reseated(start, swapped))
    survey = replace(survey, seen=survey.seen.near(survey.poses, site.leds.position))
    fit = Fit.of_powers(site, survey.seen, survey.poses, survey.shares())
    if lag:
        fit = replace(fit, state=fit.state | {"lag": np.array([lag])})
        fit = fit.freed(freedoms.LAG, lag=LONGEST_LAG)
    best = Selection(survey, fit, progress).best()
    progress("covariance")
    judge = _Judge(best, survey)
    noise, headed = judge.balanced_noise()
    scale, blunders = covariance_scale(headed, site.axes)
    # A few places may all be easy ones, so they can widen the covariance but not narrow it.
    scale = max(scale, (ENOUGH_PLACES / survey.independent_places) ** 2, 0.25)
    return Calibration(
        noise.given_to(best.fit.site, scale),
        start,
        survey,
        best.fit,
        best.predicted,
        judge.rows,
        judge.misses(noise, scale).errors,
        headed.errors,
        blunders,
        swapped,
    )


class _Judge:
    """Locates frames of a survey, each in a site that was fitted without its region."""

    def __init__(self, trial: Trial, survey: Survey) -> None:
        poses = survey.lagged(trial.fit.state["lag"][0])
        self.rows = spread_rows(len(survey.frames))
        self._trial, self._survey, self._places = trial, survey, poses[self.rows, :3]
        self._sites = [trial.fit.light.model.site(state) for state in trial.folds]

    def misses(self, noise: Noise, scale: float, headed: bool = False) -> Misses:
        frames = self._survey.headed_frames() if headed else self._survey.frames
        sites = [noise.given_to(site, scale) for site in self._sites]
        folds = self._survey.folds()[self.rows]
        return misses(sites, folds, [frames[row] for row in self.rows], self._places)

    def balanced_noise(self) -> tuple[Noise, Misses]:
        """Shift weight from faint LEDs to bright ones, if the held-out fixes are better for it.

        A wrong surveyed place shows in the bright LEDs, but does a fix no harm. Stray light shows
        in the faint ones, and does. The readings alone cannot tell these apart.
        """
        measured = self._trial.fit.measured(self._trial.predicted)
        noise = led_by_led(self._trial.fit.light.noise, *measured)
        balances = _BALANCES if self._survey.places > _PLACES_TO_BALANCE else _BALANCES[:1]
        rivals = [normal_cover(noise._replace(sigma=noise.sigma * k), *measured) for k in balances]
        found = [self.misses(rival, 1.0, headed=True) for rival in rivals]
        errors = [each.errors for each in found]
        limit = min(float(np.quantile(errors[0], 0.98, method="lower")), 1.0)
        gains = np.minimum(errors[0], limit) - np.minimum(errors, limit)
        best = int(gains.mean(axis=1).argmax())
        # The noise as it was fitted stays, unless the gain is over its standard error.
        best = best if gains[best].sum() > np.linalg.norm(gains[best]) else 0
        return rivals[best], found[best]
