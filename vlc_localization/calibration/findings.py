"""What an installer should know of a calibration: each LED's fit, and what looks wrong."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..model.types import Array
from .problem.light_factor import scene_of
from .schedule import FAR
from .survey import ENOUGH_PLACES
from .trial import Calibration, PathSource

_FEW_PLACES = 5
_MAX_ROWS = 5
_MAX_PLACES, _MAX_LEDS = 3, 8  # that a warning of changed light names
_FLATTEST_ORDER = 0.3  # a bare LED has 1
_LONG_LAG = 0.05  # s
_POOR_MISFIT, _ODD_TILT = 2.5, 3.0  # times the median LED's
_BEYOND_NOISE = 2.0  # sigmas
_NEEDS_A_PLAN = 0.12  # m of median error
_ASKEW_DEG = 8.0


class LedFit(NamedTuple):
    """One LED. `misfit` is the RMS error over its RMS reading."""

    led_id: int
    vap: str
    lit_places: int
    power: float
    lambertian_order: float
    offset: float
    moved_m: float
    turned_deg: float
    misfit: float


def led_fits(result: Calibration) -> list[LedFit]:
    seen, leds, start = result.survey.seen, result.site.leds, result.start.leds
    receiver, names = result.site.receiver, list(result.site.vaps)
    lit = seen.rss - leds.offset[seen.led] > 3 * result.site.noise_variance[seen.led] ** 0.5
    if receiver.rss_floor is not None:
        lit &= seen.rss > receiver.rss_floor
    pairs = np.unique(np.stack([seen.led, result.survey.place[seen.frame]])[:, lit], axis=1)
    columns = (
        leds.ids,
        np.array(names)[leds.vap],
        np.bincount(pairs[0], minlength=len(leds)),
        leds.power,
        leds.order,
        leds.offset,
        np.linalg.norm(leds.position - start.position, axis=1),
        np.degrees(np.arccos((leds.direction * start.direction).sum(axis=1).clip(-1, 1))),
        _misfits(result, seen.rss - result.predicted),
    )
    return [LedFit(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]


def _misfits(result: Calibration, errors: Array) -> Array:
    """The RMS (L,) of each LED's `errors` (R,), over that of its readings."""
    seen, count = result.survey.seen, len(result.site.leds)
    error, energy = (np.bincount(seen.led, values**2, count) for values in (errors, seen.rss))
    return np.sqrt(np.divide(error, energy, out=np.full(count, np.nan), where=energy > 0))


def _unexplained(result: Calibration) -> Array:
    """Each LED's misfit (L,), less the receiver's noise and any change that is reported."""
    noise = _BEYOND_NOISE * result.site.receiver.noise_variance**0.5
    errors = (np.abs(result.survey.seen.rss - result.predicted) - noise).clip(0)
    return _misfits(result, errors if result.changes is None else errors * (result.changes == 0))


def warnings_of(result: Calibration) -> list[str]:
    """Those on the survey come first, since they may be the cause of those on the LEDs."""
    none = np.zeros(len(result.site.leds), bool)
    return [
        *(_truth_warnings(result) if result.has_truth else ()),
        *lag_warnings(result, "truth" if result.path_source is PathSource.TRUTH else "odometry"),
        *change_warnings(result),
        *_light_warnings(result),
        *led_warnings(result, none, ~none),
    ]


def unchecked(result: Calibration) -> Iterator[str]:
    """What the log cannot show."""
    if result.site.leds.building:
        yield "the floor beyond the survey, where furniture may make errors far larger"
    if result.has_truth:
        return
    yield "the error to expect, and the covariance, which is widened to allow for that"
    yield "the lamps' places and ids, but for gross slips"
    if not (result.drive and result.drive.has_odometry):
        yield "the mount and any clock offset, which need odometry or truth"
    if result.site.axes == 3:
        yield "height, which trades against power. Set receiver.fixed_height if you can"


def _truth_warnings(result: Calibration) -> Iterator[str]:
    survey = result.survey
    # In a building, a drive's worst fixes are of corners that the rest of it says nothing of.
    most = 0 if result.site.leds.building and survey.is_drive else _MAX_ROWS
    for row in result.blunders[:most].tolist():
        x, y = survey.poses[result.headed.rows[row], :2].tolist()
        yield (
            f"The light at x = {x:.10g}, y = {y:.10g} is that of a place "
            f"{result.headed.errors[row]:.2f} m away. Correct or remove that row, and "
            "calibrate again"
        )
    if survey.independent_places < ENOUGH_PLACES:
        yield (
            f"{survey.independent_places} {'independent ' * survey.is_drive}places are too few: "
            "the survey is too small to tell the error to expect, so the covariance is widened. "
            f"Survey {ENOUGH_PLACES} or more, over the whole floor"
        )
    if not survey.seen.headed.all() and result.site.receiver.needs_heading:
        yield "The photodiode is off centre or tilted, and the survey has no yaw. Add that column"


def lag_warnings(result: Calibration, other: str) -> Iterator[str]:
    if abs(lag := result.fit.state["lag"][0]) > _LONG_LAG:
        yield (
            f"There is a clock offset: the light is stamped {abs(lag):.2f} s "
            f"{'later' if lag > 0 else 'earlier'} than the {other}. The fit allows for it, but a "
            "moving robot's fixes will seem off by that time. Stamp both from one clock"
        )


def change_warnings(result: Calibration) -> Iterator[str]:
    is_relearnt = result.changes is not None and result.site.leds.building and not result.kept
    if is_relearnt and result.path_source is not PathSource.TRUTH:
        yield (
            "The old site's light was replaced, with no truth to show that the new is better. "
            "Compare the two on a log with true positions"
        )
    if result.changes is None or not result.changes.any():
        return
    seen, places = result.survey.seen, result.survey.poses[:, :2]
    by_frame = np.bincount(seen.frame, result.changes, len(places))
    by_led = np.bincount(seen.led, result.changes)
    leds = np.argsort(-by_led)[: min(np.count_nonzero(by_led), _MAX_LEDS)]
    share, named = np.mean(by_frame > 0), list[str]()
    while by_frame.any() and len(named) < _MAX_PLACES:
        worst = places[by_frame.argmax()]
        named.append("({:.1f}, {:.1f})".format(*worst))
        by_frame[np.linalg.norm(places - worst, axis=1) < result.survey.height] = 0
    ids = ", ".join(map(str, result.site.leds.ids[leds].tolist()))
    outcome = "The site has the new light"
    if result.kept:
        outcome = "The site keeps its old light, and the tracker rejects those readings"
    yield (
        f"The light has changed in {share:.0%} of the frames, most near {', '.join(named)}, and "
        f"most for LED {ids}; see changes.png. {outcome}"
    )


def sector_warnings(result: Calibration) -> Iterator[str]:
    middle, width = result.site.receiver.hidden_sector_deg
    if width:
        yield (
            f"Something on the robot hides {width:.0f}° of the ceiling, about {middle:+.0f}° from "
            "ahead. The site keeps that as receiver.hidden_sector_deg. Raise the photodiode"
        )


def _light_warnings(result: Calibration) -> Iterator[str]:
    site = result.site
    # A maker's beam may well be flat, and says nothing of the receiver.
    if not result.start.leds.tabulated.any() and _hardly_fades(result):
        yield (
            "The readings vary less than light does, unless the beams are very wide. RSS must be "
            "linear, not in dB"
        )
    if result.survey.unknown_ids:
        ids = ", ".join(map(str, result.survey.unknown_ids))
        yield f"LED {ids} is in the survey and not in the site. Add it to map.vaps"
    if (floor := site.receiver.rss_floor) != result.start.receiver.rss_floor:
        yield f"Many readings are exactly {floor:g}, so receiver.rss_floor is now set to that"
    yield from sector_warnings(result)
    if site.leds.building and not site.floor_plan and np.median(result.errors) > _NEEDS_A_PLAN:
        yield "Walls or racks hide much of the light. Give their map with --floor-plan"
    if (missed := np.mean(np.isinf(result.errors))) > 0.1:
        yield f"{missed:.0%} of the survey gives no fix. Check the bounds and the truth"


def _hardly_fades(result: Calibration) -> bool:
    """Whether the fitted beams are nearly as bright at the widest angles seen as anywhere."""
    seen = result.survey.seen
    leds = result.site.leds.take(seen.led[:, None])
    c, gamma = leds.angles_to(scene_of(result.fit.light.model, seen, result.fit.state).position)
    wide = (gamma >= np.quantile(gamma, 0.8)) & (gamma < np.pi / 2)
    pattern = leds.pattern(c, gamma)
    flattest = np.quantile(pattern, 0.9) * np.abs(np.cos(gamma)) ** _FLATTEST_ORDER
    return bool(2 * np.sum((pattern > flattest)[wide]) > wide.sum())


def led_warnings(result: Calibration, unplaced: Array, expected: Array) -> Iterator[str]:
    """Of lamps (L,) that had no place before, and of those that the log should have seen."""
    fits, unexplained = led_fits(result), _unexplained(result)
    typical = float(np.median([fit.misfit for fit in fits if fit.lit_places] or [np.inf]))
    askew = max(_ASKEW_DEG, _ODD_TILT * float(np.median([fit.turned_deg for fit in fits])))
    for index, fit in enumerate(fits):
        name = f"LED {fit.led_id} ({fit.vap})"
        if index in result.swapped:
            other, mutual = fits[result.swapped[index]], result.swapped.get(result.swapped[index])
            what = "looks swapped with" if mutual == index else "seems to be the lamp of"
            yield (
                f"{name} {what} LED {other.led_id} ({other.vap}), and was fitted at that lamp's "
                "place. Check led_ids"
            )
        elif fit.lit_places < _FEW_PLACES and not expected[index]:
            continue
        elif fit.lit_places < _FEW_PLACES:
            yield (
                f"{name} was hardly seen: lit at {fit.lit_places} places. Check that it works, and "
                "survey under it"
            )
        elif fit.moved_m > FAR and not unplaced[index]:
            yield f"{name} is far from its mapped place, by {fit.moved_m:.2f} m. Measure it"
        elif unexplained[index] > max(_POOR_MISFIT * typical, 0.2):
            yield f"{name} fits poorly, {fit.misfit:.0%} off. Check its id, place and shade"
        elif fit.turned_deg > askew and not unplaced[index]:
            yield (
                f"{name} shines {fit.turned_deg:.0f}° off its aim, unlike the others: it is "
                "tilted, or far from its mapped place. Measure it"
            )
