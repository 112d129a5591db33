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
    noise, best = Noise(np.full(len(site.leds), 0.05 * model.typical_rss), 0.2), None
    for freedom in FREEDOMS:
        progress(freedom.name)
        candidate = _cross_validated(model, freedom, folds, whole, centre, noise)
        whole, noise = candidate.whole, candidate.noise
        if best is None or candidate.loss < best.loss - _WORTH_MORE_FREEDOM:
            best = candidate
    assert best is not None
    progress("covariance")
    best = _rebalanced(model, best, folds)
    scale = _covariance_scale(model, best, folds)
    fixes = _held_out_fixes(model, best, folds, survey.frames, scale)
    errors = _errors(fixes, survey)
    fitted = _with_noise(model.site(best.whole), best.noise, scale)
    return Calibration(
        fitted, site, survey, best.freedom.name, best.predicted, fixes, errors, swapped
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
    start: Corrections,
    centre: Corrections,
    noise: Noise,
) -> _Candidate:
    survey, count = model.survey, len(model.start.leds)
    everything, fold_of = np.arange(len(survey.rss)), folds[survey.frame]
    whole, fit = start, Fit(model, freedom, everything, centre)
    for _ in range(2):
        whole = fit.solve(whole, noise)
        noise, _ = fit_noise(count, *_measured(model, model.predicted(whole, everything)))
    fits, predicted = [], np.empty(len(everything))
    for fold in range(folds.max() + 1):
        # From the last, stiffer fit: a start at `whole` would carry the held-out rows in.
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
    for factor in _BALANCES if survey.place.max() >= _PLACES_TO_BALANCE else _BALANCES[:1]:
        noise = best.noise._replace(sigma=best.noise.sigma * factor)
        candidates.append(
            best._replace(noise=normal_cover(noise, *_measured(model, best.predicted)))
        )
    if len(candidates) == 1:
        return candidates[0]
    errors = [
        _errors(_held_out_fixes(model, c, folds, survey.frames, 1), survey) for c in candidates
    ]
    limit = min(np.quantile(errors[0], 0.98, method="lower"), 1.0)
    return candidates[int(np.minimum(errors, limit).mean(axis=1).argmin())]


def _covariance_scale(model: LampModel, best: _Candidate, folds: Array) -> float:
    """The factor that puts 95 % of held-out truths inside their 95 % regions."""
    axes, survey = model.start.axes, model.survey
    distances = []
    for fix, base in zip(
        _held_out_fixes(model, best, folds, survey.headed, 1.0), survey.base, strict=True
    ):
        if fix.position is not None and fix.covariance is not None:
            gap = (fix.position - base)[:axes]
            distances.append(gap @ np.linalg.solve(fix.covariance[:axes, :axes], gap))
    if len(distances) < 5:
        return 1.0
    # One high quantile of few samples is unsteady, so its neighbours vote too.
    levels = np.array([0.9, 0.925, 0.95, 0.965])
    ratios = np.quantile(distances, levels, method="weibull") / chi2.ppf(levels, axes)
    return float(np.clip(np.exp(np.log(np.maximum(ratios, 1e-9)).mean()), 0.25, 1e3))


def _errors(fixes: list[Fix], survey: Survey) -> Array:
    gaps = [np.full(3, np.inf) if fix.position is None else fix.position for fix in fixes]
    return np.sqrt(np.nansum((gaps - survey.base) ** 2, axis=1))
