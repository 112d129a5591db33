"""A site as a vector of corrections, and the readings that it predicts for a survey."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..model.channel import Light
from ..model.rotations import perpendiculars, unit
from ..model.site import Leds, Receiver, Site
from ..model.types import Array
from .survey import Survey

# Corrections of each LED. Intensity and (order + 1) are logarithms; aim is in radians; place is in
# lamp heights, and offset in typical readings, so that one set of priors suits any room and unit.
INTENSITY, ORDER, AIM, PLACE, OFFSET = 0, 1, slice(2, 4), slice(4, 7), 7
PER_LED = 8
# Shared corrections: those of an LED, applied to all; then the receiver's.
RESPONSE, MOUNT = 8, slice(9, 11)
SHARED = 11


class Corrections(NamedTuple):
    shared: Array  # (SHARED,)
    each: Array  # (L, PER_LED)


class LampModel:
    """Applies corrections to a starting site."""

    def __init__(self, site: Site, survey: Survey) -> None:
        self.start, self.survey = site, survey
        self._sideways = np.stack(perpendiculars(site.leds.direction), axis=1)
        photodiode, _ = self.photodiodes(site.receiver)
        self._height = max(
            float(np.median(site.leds.position[:, 2]) - photodiode[:, 2].mean()), 0.5
        )
        self.typical_rss = float(np.percentile(np.abs(survey.rss), 90)) or float(
            np.abs(survey.rss).max()
        )

    def zero(self) -> Corrections:
        return Corrections(np.zeros(SHARED), np.zeros((len(self.start.leds), PER_LED)))

    def site(self, corrections: Corrections) -> Site:
        leds, receiver = self._leds(corrections), self._receiver(corrections.shared)
        return replace(self.start, leds=leds, receiver=receiver)

    def predicted(self, corrections: Corrections, readings: Array) -> Array:
        """The RSS of some of the survey's readings, before any floor."""
        site, survey = self.site(corrections), self.survey
        position, normal = (
            each[survey.frame[readings]] for each in self.photodiodes(site.receiver)
        )
        leds = site.leds.take(survey.led[readings, None])
        return Light(leds, site.receiver, position, normal).rss[:, 0]

    def photodiodes(self, receiver: Receiver) -> tuple[Array, Array]:
        """The photodiode's position and normal (N, 3) in each frame."""
        position = self.survey.base + self.survey.rotation @ receiver.mount_position
        if self.start.axes == 2:
            position[:, 2] = self.start.bounds[0, 2]
        return position, self.survey.rotation @ receiver.normal_in_base

    def _leds(self, corrections: Corrections) -> Leds:
        leds, total = self.start.leds, corrections.each + corrections.shared[:PER_LED]
        order = ((leds.order + 1) * np.exp(total[:, ORDER].clip(-5, 5)) - 1).clip(0, 1000)
        return replace(
            leds,
            power=leds.power
            * np.exp(total[:, INTENSITY].clip(-140, 140))
            * (leds.order + 1)
            / (order + 1),
            order=order,
            direction=unit(leds.direction + np.einsum("la,lai->li", total[:, AIM], self._sideways)),
            position=leds.position + self._height * total[:, PLACE],
            offset=leds.offset + self.typical_rss * total[:, OFFSET],
        )

    def _receiver(self, shared: Array) -> Receiver:
        receiver = self.start.receiver
        order = (receiver.angular_order * np.exp(shared[RESPONSE].clip(-5, 5))).clip(0.1, 20)
        mount = (receiver.mount_position + np.append(shared[MOUNT], 0)).clip(-20, 20)
        return replace(receiver, angular_order=order, mount_position=tuple(mount))
