"""A frame's readings beside what the site expects at a pose, for a person to look at."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .attitude import Heading, place_receiver
from .channel import Light
from .codes import Codes
from .frame import Fix, Frame, mounted
from .site import Site
from .types import Array

_SIGMAS = 3.0
_MIN_SHARE = 0.1  # of the expected light: a smaller gap is not worth a look


class Comparison(NamedTuple):
    """Arrays (N,) for the LEDs at the indices `leds`. The signals are in RSS units."""

    leds: Array
    measured: Array
    expected: Array
    agrees: Array


def compared(site: Site, codes: Codes, frame: Frame, pose: Fix) -> Comparison | None:
    """None if the pose has no position. The expected light is the site's, with no learnt gains."""
    if pose.position is None or frame.shape_error():
        return None
    if not (by_id := codes.with_led_ids(frame, pose.position)):
        return None
    index, is_known = site.index_of(by_id.led_ids)
    is_read = is_known & np.isfinite(by_id.rss)
    index, attitude = index[is_read], frame.attitude
    if pose.yaw is not None:
        attitude = replace(attitude, heading=Heading.from_yaw(pose.yaw))
    leds = site.leds.take(index)
    placement = place_receiver(mounted(site.receiver, frame.mount), attitude)
    expected = Light(leds, site.receiver, pose.position + placement.offset, placement.normal).signal
    measured = by_id.rss[is_read] - leds.offset
    share = max(_SIGMAS * site.receiver.relative_noise, _MIN_SHARE)
    allowed = _SIGMAS * np.sqrt(site.noise_variance[index]) + share * expected
    return Comparison(index, measured, expected, np.abs(measured - expected) <= allowed)
