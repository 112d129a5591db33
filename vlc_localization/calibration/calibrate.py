"""From a rough site and a survey to an accurate site with a true covariance."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..estimation.estimator import Estimator
from ..model.frame import Fix, Frame, Record
from ..model.site import Site
from ..model.types import Array, InputError
from .fitting import FREEDOMS, Fit, Freedom, floored
from .held_out import covariance_scale, errors_of
from .lamp_model import INTENSITY, Corrections, LampModel
from .noise_fit import Noise, fit_noise, normal_cover
from .survey import Survey, gather_survey
from .swaps import misplaced_leds

STEPS = len(FREEDOMS) + 1
"""How many times `calibrate` reports progress."""

_WORTH_MORE_FREEDOM = 0.005  # in mean −2 log likelihood of a held-out reading
_BALANCES = (1.0, 2.0, 4.0)
_PLACES_TO_BALANCE = 100


@dataclass(frozen=True, eq=False)
class Calibration:
    """The fitted site, and what held-out data says of it."""

    site: Site
    start: Site
    survey: Survey
    freedom: str
    predicted: Array  # (R,): each reading, by a fit that did not see it
    errors: Array  # (N,), m, of each frame's fix, likewise; inf where there was no fix
    headed_errors: Array  # the same, for a robot that knows its heading
    swapped: dict[int, int]
    blunders: Array  # frames whose light is plainly from another place than their truth


class _Candidate(NamedTuple):
    freedom: Freedom
    whole: Corrections
    folds: list[Corrections]
    predicted: Array
    noise: Noise
    loss: float


def calibrate(
    site: Site, records: Iterable[Record], progress: Callable[[str], None] = lambda _: None
) -> Calibration:
    """Fit ever more of the site, and keep the fit that predicts held-out readings best."""
    survey = gather_survey(site, records)
    folds, swapped = survey.folds(), misplaced_leds(LampModel(site, survey))
    model = LampModel(_reseated(site, swapped), survey)
    centre = _rescaled(model)
    noise = Noise(np.full(len(site.leds), 0.05 * model.typical_rss), 0.2)
    best = candidate = _Candidate(
        FREEDOMS[0], centre, [centre] * (folds.max() + 1), survey.rss, noise, np.inf
    )
    for freedom in FREEDOMS:
        progress(freedom.name)
        candidate = _cross_validated(model, freedom, folds, candidate, centre)
        if candidate.loss < best.loss - _WORTH_MORE_FREEDOM:
            best = candidate
    progress("covariance")
    best = _rebalanced(model, best, folds)
    headed = _held_out_fixes(model, best, folds, survey.headed, 1.0)
    scale, blunders = covariance_scale(headed, survey, site.axes)
    fixes = _held_out_fixes(model, best, folds, survey.frames, scale)
    fitted = _with_noise(model.site(best.whole), best.noise, scale)
    errors = errors_of(fixes, survey), errors_of(headed, survey)
    return Calibration(
        fitted, site, survey, best.freedom.name, best.predicted, *errors, swapped, blunders
    )


def _reseated(site: Site, swapped: dict[int, int]) -> Site:
    seat = np.arange(len(site.leds))
    seat[list(swapped)] = list(swapped.values())
    leds = replace(
        site.leds, position=site.leds.position[seat], direction=site.leds.direction[seat]
    )
    return replace(site, leds=leds)


def _rescaled(model: LampModel) -> Corrections:
    """Corrections that bring the site into the survey's unit, however far off it is."""
    survey, start = model.survey, model.zero()
    offset = model.start.leds.offset[survey.led]
    due = np.sum(model.predicted(start, np.arange(len(offset))) - offset)
    read, floor = np.sum(survey.rss - offset), model.start.receiver.rss_floor
    if due <= 0:
        raise InputError("no lamp of the site lights its places; check the lamps' heights and aim")
    if read <= 0 or np.ptp(survey.rss) == 0 or (floor is not None and survey.rss.max() <= floor):
        raise InputError("it shows no light; check the receiver, `offset` and `rss_floor`")
    start.shared[INTENSITY] = np.log(read / due)
    return start


def _cross_validated(
    model: LampModel,
    freedom: Freedom,
    folds: Array,
    stiffer: _Candidate,
    centre: Corrections,
) -> _Candidate:
    survey, count = model.survey, len(model.start.leds)
    everything, fold_of = np.arange(len(survey.rss)), folds[survey.frame]
    whole, noise, fit = stiffer.whole, stiffer.noise, Fit(model, freedom, everything, centre)
    for _ in range(2):
        whole = fit.solve(whole, noise)
        noise, _ = fit_noise(count, *_measured(model, model.predicted(whole, everything)))
    fits, predicted = [], np.empty(len(everything))
    # Each from its own stiffer fit: a start at any whole fit would carry the held-out rows in.
    for fold, start in enumerate(stiffer.folds):
        fits.append(Fit(model, freedom, everything[fold_of != fold], centre).solve(start, noise))
        predicted[fold_of == fold] = model.predicted(fits[-1], everything[fold_of == fold])
    predicted = floored(model, predicted, survey.rss)[1]
    noise, loss = fit_noise(count, *_measured(model, predicted))
    return _Candidate(freedom, whole, fits, predicted, noise, loss)


def _measured(model: LampModel, predicted: Array) -> tuple[Array, Array, Array]:
    """The LED, RSS and prediction of each reading that is above the floor."""
    survey, floor = model.survey, model.start.receiver.rss_floor
    above = survey.rss > (-np.inf if floor is None else floor)
    return survey.led[above], survey.rss[above], predicted[above]


def _with_noise(site: Site, noise: Noise, scale: float) -> Site:
    receiver = replace(
        site.receiver,
        noise_variance=np.median(noise.sigma) ** 2,
        relative_noise=min(noise.relative, 1.0),
        covariance_scale=scale,
    )
    leds = replace(site.leds, noise_variance=noise.sigma**2)
    return replace(site, leds=leds, receiver=receiver)


def _held_out_fixes(
    model: LampModel, best: _Candidate, folds: Array, frames: list[Frame], scale: float
) -> list[Fix]:
    fixes: dict[int, Fix] = {}
    for fold, corrections in enumerate(best.folds):
        held = np.flatnonzero(folds == fold).tolist()
        estimator = Estimator(_with_noise(model.site(corrections), best.noise, scale))
        fixes |= zip(held, estimator.locate_many(frames[row] for row in held), strict=True)
    return [fixes[row] for row in range(len(frames))]


def _rebalanced(model: LampModel, best: _Candidate, folds: Array) -> _Candidate:
    """Shift weight from faint LEDs to bright ones, if the held-out fixes are better for it.

    A wrong surveyed place shows in the bright LEDs, but does a fix no harm. Stray light shows in
    the faint ones, and does. The readings alone cannot tell these apart.
    """
    survey, candidates = model.survey, []
    for factor in _BALANCES if survey.places > _PLACES_TO_BALANCE else _BALANCES[:1]:
        noise = best.noise._replace(sigma=best.noise.sigma * factor)
        candidates.append(
            best._replace(noise=normal_cover(noise, *_measured(model, best.predicted)))
        )
    if len(candidates) == 1:
        return candidates[0]
    errors = [
        errors_of(_held_out_fixes(model, c, folds, survey.frames, 1), survey) for c in candidates
    ]
    limit = min(np.quantile(errors[0], 0.98, method="lower"), 1.0)
    return candidates[int(np.minimum(errors, limit).mean(axis=1).argmin())]
