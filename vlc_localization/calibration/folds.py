"""A site, and the same site fitted without each fold of its survey's regions."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..model.site import Site
from ..model.types import Array
from .problem.fit import Fit
from .problem.noise_fit import led_by_led, normal_cover
from .problem.solver import POSE
from .survey import Survey

MAX_FIXES = 1000
"""Of a trial."""

_BALANCES = (1.0, 2.0, 4.0)


class Folds(NamedTuple):
    """A site, and those that were each fitted without one fold of a survey: its first, or all."""

    whole: Site
    sites: list[Site]
    predicted: Array  # (R,), by a site that did not see the reading, where one was fitted


def open_folds(fit: Fit, survey: Survey) -> Iterator[Folds]:
    """Lamps in the open, with the noise of the readings that were held out. A free path stays.

    Each further one shifts weight from faint LEDs to bright ones. A wrong surveyed place shows in
    the bright LEDs, but does a fix no harm. Stray light shows in the faint ones, and does. Only
    fixes can tell these apart.
    """
    fold, sites = survey.folds()[fit.light.seen.frame], []
    whole, predicted = fit.on_its_path() if POSE in fit.priors else fit, np.empty(len(fold))
    for number in range(fold.max() + 1):
        held = fold == number
        part = replace(whole, light=replace(fit.light, share=fit.light.share * ~held)).solved(4)
        sites.append(part.site)
        predicted[held] = part.predicted[held]
    predicted = fit.widened(predicted) if POSE in fit.priors else predicted
    measured = fit.measured(predicted)
    likeliest = led_by_led(fit.with_noise_of(predicted).light.noise, *measured)
    for balance in _BALANCES:
        noise = normal_cover(likeliest._replace(sigma=balance * likeliest.sigma), *measured)
        yield Folds(noise.given_to(fit.site), list(map(noise.given_to, sites)), predicted)
