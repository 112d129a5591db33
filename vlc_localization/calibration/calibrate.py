"""From a rough site and a survey to an accurate site with a true covariance."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from ..estimation.estimator import Estimator
from ..model.frame import Fix, Frame, Record
from ..model.site import Site
from ..model.types import Array, InputError
from .fitting import FREEDOMS, Fit, Freedom, floored
from .lamp_model import INTENSITY, Corrections, LampModel
from .noise_fit import TAIL, Noise, fit_noise
from .survey import Survey, gather_survey
from .swaps import misplaced_leds

STEPS = len(FREEDOMS) + 1
"""How many times `calibrate` reports progress."""

_WORTH_MORE_FREEDOM = 0.005  # in mean −2 log likelihood of a held-out reading


@dataclass(frozen=True, eq=False)
class Calibration:
    """The fitted site, and what held-out data says of it."""

    site: Site
    start: Site
    survey: Survey
    freedom: str
    predicted: Array  # (R,): each reading, by a fit that did not see it
    fixes: list[Fix]  # (N,): each frame, likewise
    errors: Array  # (N,), m; inf where there was no fix
    swapped: dict[int, int]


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
    whole = centre = _rescaled(model)
    noise, best = Noise(0.05 * model.typical_rss, 0.2), None
    for freedom in FREEDOMS:
        progress(freedom.name)
        candidate = _cross_validated(model, freedom, folds, whole, centre, noise)
        whole, noise = candidate.whole, candidate.noise
        if best is None or candidate.loss < best.loss - _WORTH_MORE_FREEDOM:
            best = candidate
    assert best is not None
    progress("covariance")
    scale = _covariance_scale(model, best, folds)
    fixes = _held_out_fixes(model, best, folds, survey.frames, scale)
    errors = np.array([_error(fix, base) for fix, base in zip(fixes, survey.base, strict=True)])
    fitted = _with_noise(model.site(best.whole), best.noise, scale)
    return Calibration(fitted, site, survey, best.freedom.name, best.predicted, fixes, errors, swapped)


def _reseated(site: Site, swapped: dict[int, int]) -> Site:
    seat = np.arange(len(site.leds))
    seat[list(swapped)] = list(swapped.values())
    leds = replace(site.leds, position=site.leds.position[seat], direction=site.leds.direction[seat])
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
    start: Corrections,
    centre: Corrections,
    noise: Noise,
) -> _Candidate:
    survey, floor = model.survey, model.start.receiver.rss_floor
    everything, fold_of = np.arange(len(survey.rss)), folds[survey.frame]
    counted = everything >= 0 if floor is None else survey.rss > floor
    whole, fit = start, Fit(model, freedom, everything, centre)
    for _ in range(2):
        whole = fit.solve(whole, noise)
        noise, _ = fit_noise(survey.rss, model.predicted(whole, everything), counted)
    fits, predicted = [], np.empty(len(everything))
    for fold in range(folds.max() + 1):
        # From the last, stiffer fit: a start at `whole` would carry the held-out rows in.
        fits.append(Fit(model, freedom, everything[fold_of != fold], centre).solve(start, noise))
        predicted[fold_of == fold] = model.predicted(fits[-1], everything[fold_of == fold])
    predicted = floored(model, predicted, survey.rss)[1]
    return _Candidate(freedom, whole, fits, predicted, *fit_noise(survey.rss, predicted, counted))


def _with_noise(site: Site, noise: Noise, scale: float) -> Site:
    widening = TAIL / (TAIL - 2)  # the variance of a Student distribution over its squared scale
    receiver = replace(
        site.receiver,
        noise_variance=noise.sigma**2 * widening,
        relative_noise=noise.relative * widening**0.5,
        covariance_scale=scale,
    )
    return replace(site, receiver=receiver)


def _held_out_fixes(
    model: LampModel, best: _Candidate, folds: Array, frames: list[Frame], scale: float
) -> list[Fix]:
    fixes: dict[int, Fix] = {}
    for fold, corrections in enumerate(best.folds):
        held = np.flatnonzero(folds == fold).tolist()
        estimator = Estimator(_with_noise(model.site(corrections), best.noise, scale))
        fixes |= zip(held, estimator.locate_many(frames[row] for row in held), strict=True)
    return [fixes[row] for row in range(len(frames))]


def _covariance_scale(model: LampModel, best: _Candidate, folds: Array) -> float:
    """The factor that puts 95 % of held-out truths inside their 95 % regions."""
    axes, survey = model.start.axes, model.survey
    distances = []
    for fix, base in zip(_held_out_fixes(model, best, folds, survey.headed, 1.0), survey.base, strict=True):
        if fix.position is not None and fix.covariance is not None:
            gap = (fix.position - base)[:axes]
            distances.append(gap @ np.linalg.solve(fix.covariance[:axes, :axes], gap))
    if len(distances) < 5:
        return 1.0
    # One high quantile of few samples is unsteady, so its neighbours vote too.
    levels = np.array([0.9, 0.925, 0.95, 0.965])
    ratios = np.quantile(distances, levels, method="weibull") / chi2.ppf(levels, axes)
    return float(np.clip(np.exp(np.log(np.maximum(ratios, 1e-9)).mean()), 0.5, 1e3))


def _error(fix: Fix, base: Array) -> float:
    return np.inf if fix.position is None else float(np.nansum((fix.position - base) ** 2) ** 0.5)
