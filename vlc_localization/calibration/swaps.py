"""LEDs whose readings follow another lamp than the one that the site gives them."""

import numpy as np

from ..model.channel import Light
from .lamp_model import LampModel

_FEWEST_READINGS = 8


def misplaced_leds(model: LampModel) -> dict[int, int]:
    """For each such LED, the LED at whose place it seems to be; both as indices into the site.

    Patterns are compared by correlation, so that the unit and the offset do not matter.
    """
    site, survey = model.start, model.survey
    position, normal = model.photodiodes(site.receiver)
    likeliest = {}
    for led in np.unique(survey.led).tolist():
        readings = np.flatnonzero(survey.led == led)[:: max(len(survey.frames) // 500, 1)]
        rss, frames = survey.rss[readings], survey.frame[readings]
        if len(readings) < _FEWEST_READINGS or np.count_nonzero(rss > rss.min()) < 4:
            continue
        patterns = np.sqrt(Light(site.leds, site.receiver, position[frames], normal[frames]).signal)
        patterns -= patterns.mean(axis=0)
        read = np.sqrt(rss - rss.min())
        read -= read.mean()
        lengths = np.linalg.norm(patterns, axis=0) * np.linalg.norm(read)
        unlike = 1 - read @ patterns / np.maximum(lengths, 1e-300)
        best = int(unlike.argmin())
        if unlike[best] < 0.25 and unlike[led] > max(3 * unlike[best], 0.15):
            likeliest[led] = best
    # A lamp that is claimed must have been given up by its own LED.
    return {led: other for led, other in likeliest.items() if other in likeliest}
