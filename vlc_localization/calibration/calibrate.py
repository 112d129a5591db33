"""From a rough site and a log to an accurate site with a true covariance."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain

import numpy as np

from ..model.codes import by_led
from ..model.frame import Record
from ..model.site import Site
from . import freedoms
from .building.finishes import check_frame, cleared
from .building.learning import learnt_light
from .building.refresh import with_older_light
from .building.surroundings import in_building
from .held_out import Folds, Judge, judged
from .no_truth import calibrate_without_truth
from .problem.fit import Fit
from .problem.noise_fit import Noise, led_by_led, normal_cover
from .result import Calibration
from .selection import Selection, Trial
from .slips import LONGEST_LAG, check_axes, misplaced_leds, reseated, rough_lag
from .survey import Survey, gather_survey

_LONGEST_WAIT = 20_000  # frames before the first true position
_BALANCES = (1.0, 2.0, 4.0)
_PLACES_TO_BALANCE = 100


def calibrate(
    site: Site, records: Iterable[Record], progress: Callable[[str], None] = lambda _: None
) -> Calibration:
    """Fit as much of the site as the log supports. It needs no truth, but is better for it.

    It uses the site's floor plan, and keeps the site's light where the log did not go.
    """
    site, records = by_led(site, records)
    return with_older_light(_of_any_log(site, records, progress), site)


def _of_any_log(
    site: Site, records: Iterable[Record], progress: Callable[[str], None]
) -> Calibration:
    stream, first = iter(records), []
    for record in stream:
        first.append(record)
        if record.truth:
            return _with_truth(site, gather_survey(site, chain([record], stream)), progress)
        if len(first) > _LONGEST_WAIT:
            break
    return calibrate_without_truth(site, chain(first, stream), progress)


def _with_truth(start: Site, survey: Survey, progress: Callable[[str], None]) -> Calibration:
    walled, start = start.is_walled, replace(start, leds=start.leds.bare)
    # The truth's frame takes the place of a mapped one, and of its doubt.
    start = replace(start, region=replace(start.region, place_sigma=0.0, scale_sigma=0.0))
    check_axes(start, survey)
    lag = rough_lag(start, survey)
    swapped = misplaced_leds(start, survey, lag)
    site = survey.seen.with_floor(reseated(start, swapped))
    if site.floor_plan is not None:
        check_frame(site.floor_plan, survey.poses)
        site = replace(site, floor_plan=cleared(site.floor_plan, survey.poses))
    survey = replace(survey, seen=survey.seen.near(survey.poses, site.leds.position))
    fit = Fit.of_powers(site, survey.seen, survey.poses, survey.shares())
    if lag:
        fit = replace(fit, state=fit.state | {"lag": np.array([lag])})
        fit = fit.freed(freedoms.LAG, lag=LONGEST_LAG)
    return replace(_chosen(fit, survey, walled, progress), start=start, swapped=swapped)


def _chosen(fit: Fit, survey: Survey, walled: bool, progress: Callable[[str], None]) -> Calibration:
    """Lamps in the open, unless they are known to be `walled`, or their errors follow place."""
    plan, some = fit.site.floor_plan, survey.some_readings()
    thinned = replace(survey, seen=survey.seen.only(some))
    selection = Selection(thinned, fit.on(some), progress)
    loosest = None if walled else selection.beyond_any_beam()
    if not (walled or loosest):
        return _in_the_open(selection.best(), thinned, progress)
    fit, finishes = in_building(fit, plan, progress)
    progress("its doubt")
    site, folds = learnt_light(fit, survey)
    if loosest and selection.beats(loosest, folds.losses[some]):
        return _in_the_open(selection.best(), thinned, progress)
    progress("covariance")
    return replace(judged(site, fit, survey, folds, 1.0), finishes=finishes)


def _in_the_open(best: Trial, survey: Survey, progress: Callable[[str], None]) -> Calibration:
    progress("covariance")
    sites = [best.fit.light.model.site(state) for state in best.folds]
    folds = Folds(sites, best.predicted, best.losses)
    noise = _balanced_noise(best, survey, folds)
    return judged(noise.given_to(best.fit.site), best.fit, survey, folds.under(noise), 0.25)


def _balanced_noise(best: Trial, survey: Survey, folds: Folds) -> Noise:
    """Shift weight from faint LEDs to bright ones, if the held-out fixes are better for it.

    A wrong surveyed place shows in the bright LEDs, but does a fix no harm. Stray light shows
    in the faint ones, and does. The readings alone cannot tell these apart.
    """
    measured = best.fit.measured(best.predicted)
    noise = led_by_led(best.fit.light.noise, *measured)
    rivals = [normal_cover(noise._replace(sigma=noise.sigma * k), *measured) for k in _BALANCES]
    if survey.places <= _PLACES_TO_BALANCE:
        return rivals[0]
    judge = Judge(survey, best.fit.state["lag"][0], len(folds.sites))
    errors = [judge.misses(folds.under(rival).sites, headed=True).errors for rival in rivals]
    limit = min(float(np.quantile(errors[0], 0.98, method="lower")), 1.0)
    gains = np.minimum(errors[0], limit) - np.minimum(errors, limit)
    chosen = int(gains.mean(axis=1).argmax())
    # The noise as it was fitted stays, unless the gain is over its standard error.
    return rivals[chosen if gains[chosen].sum() > np.linalg.norm(gains[chosen]) else 0]
