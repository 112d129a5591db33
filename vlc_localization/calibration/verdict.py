"""Whether a fitted site is fit to hand over. One that is wrong is worse than none."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.stats import chi2

from ..model.types import InputError
from .result import Calibration

_FAR, _UNLIKELY = 0.3, 0.999  # a pose is wrong beyond this many m, and outside this region
# Single fixes are of the worst case, a region that was left out, and have mirror images.
_LIMITS = {"tracked poses": (0.05, 0.25), "fixes": (0.25, 0.5)}  # shares wrong, and missing
_USELESS = 0.25  # lamp heights of error, at which a pose is as good as missing
_LOOSEST_MAP = _FAR / 2  # m of sigma
_STRETCH = 25  # frames


def check_site(result: Calibration) -> None:
    """Refuse a site that fails on the parts of its own log that were held out."""
    trial, what = (result.tracked, "tracked poses") if result.tracked else (result.fixes, "fixes")
    site, wrong = result.site, np.isfinite(trial.errors) & (trial.errors > _FAR)
    wrong &= trial.squares > chi2.ppf(_UNLIKELY, site.axes)
    missing = trial.errors > max(2 * _FAR, _USELESS * result.survey.height)
    faults = (
        (wrong, "are wrong, so the site is torn or its light has changed"),
        (missing, "are missing or far off, so its light fits the site badly"),
    )
    for (failed, why), most in zip(faults, _LIMITS[what], strict=True):
        if failed.mean() > most:
            row = trial.rows[uniform_filter1d(1.0 * failed, _STRETCH, mode="constant").argmax()]
            (x, y), frames = result.survey.poses[row, :2], result.survey.frames
            raise InputError(
                f"with the new site, {failed.mean():.0%} of its {what} {why}; most of all "
                f"{frames[row].stamp - frames[0].stamp:.0f} s in, at x = {x:.1f}, y = {y:.1f}. "
                "Drive there again, in loops that cross the rest, with the lamps steady and "
                "nothing over the photodiode. No site was written"
            )
    sigma = site.region.place_sigma
    if not result.has_truth and sigma > _LOOSEST_MAP:
        raise InputError(
            f"it settles the map only to {sigma:.2f} m. Drive loops that cross one another, in "
            "closer lanes and through each door, or give --floor-plan. No site was written"
        )
