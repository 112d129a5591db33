"""Measurements that go in, and fixes that come out."""

import math
from dataclasses import dataclass, replace
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .attitude import LEVEL, Attitude
from .site import MAX_LEDS, Receiver
from .types import Array, Vector

MAX_READINGS = MAX_LEDS
MAX_POSE_VALUE = 1e12  # in a pose or its covariance; a larger value counts as missing, as NaN does

LATEST_READING = 1.0
"""Seconds by which a frame may be older than the newest, and still be used."""


class Mount(NamedTuple):
    """The photodiode's pose on the base, from TF."""

    position: Vector
    rpy_deg: Vector
    one_of_several: bool = False  # the robot has more than one photodiode


@lru_cache(16)
def mounted(receiver: Receiver, mount: Mount | None) -> Receiver:
    """The receiver, moved to TF's `mount`.

    If the site states the mount of the robot's only photodiode, that wins: it may be calibrated.
    """
    is_stated = any(receiver.mount_position + receiver.mount_rpy_deg)
    if mount is None or (is_stated and not mount.one_of_several):
        return receiver
    return replace(receiver, mount_position=mount.position, mount_rpy_deg=mount.rpy_deg)


@dataclass(frozen=True, eq=False)
class Frame:
    """One reading for each of some LEDs, taken at `stamp` seconds. NaN means not measured.

    `variance`, where it is given and positive, replaces the site's `noise_variance`.
    """

    stamp: float
    led_ids: Array
    rss: Array
    variance: Array | None = None
    attitude: Attitude = LEVEL
    mount: Mount | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "led_ids", np.asarray(self.led_ids, np.int64))
        object.__setattr__(self, "rss", np.asarray(self.rss, float))
        if self.variance is not None:
            variance = np.asarray(self.variance, float)
            object.__setattr__(self, "variance", variance if variance.size else None)

    def stated_mount(self, receiver: Receiver) -> Array:
        """The position (3,) of this frame's photodiode on the base, in m."""
        return np.array(mounted(receiver, self.mount).mount_position)

    def tilted_mount(self, receiver: Receiver) -> Array:
        """As `Attitude.tilted_mount`, for this frame's photodiode. It is cached: read only."""
        if (cached := vars(self).get("_levelled")) is None or cached[0] is not receiver:
            mount = self.attitude.tilted_mount(mounted(receiver, self.mount))
            cached = vars(self)["_levelled"] = receiver, mount
        return cached[1]

    def shape_error(self) -> str:
        """Why the arrays cannot be used at all; empty if they can."""
        count = self.led_ids.size
        if count > MAX_READINGS:
            return f"a frame has {count} readings; the limit is {MAX_READINGS}. Send those in view"
        for name, values in (("rss", self.rss), ("variance", self.variance)):
            if values is not None and (values.shape != self.led_ids.shape or values.ndim != 1):
                return f"a frame has {count} led_id and {values.size} {name} values; send one each"
        return ""


class Odometry(NamedTuple):
    """The base's planar pose in the odometry frame."""

    x: float
    y: float
    yaw: float


class Truth(NamedTuple):
    """The base's true pose in the map. `z` and `yaw` are NaN where they are not known."""

    x: float
    y: float
    z: float
    yaw: float


@dataclass(frozen=True)
class Record:
    """One frame of a log, with what else was recorded at its stamp.

    The truth may itself be an estimate, with a sigma in m, or taken from a bag's map→odom.
    """

    frame: Frame
    odometry: Odometry | None = None
    truth: Truth | None = None
    truth_sigma: float = 0.0
    truth_from_tf: bool = False


class Status(str, Enum):
    """Whether a frame gave a fix, and a good one."""

    OK = "ok"
    DEGRADED = "degraded"
    NO_FIX = "no_fix"


class Reason(str, Enum):
    """Why a fix is not simply ok. docs/troubleshooting.md explains each."""

    NONE = ""
    MALFORMED = "malformed_frame"
    TOO_FEW_LEDS = "too_few_leds"
    LITTLE_LIGHT = "little_light"
    POOR_GEOMETRY = "poor_geometry"
    DIVERGED = "diverged"
    INCONSISTENT = "inconsistent_readings"
    AMBIGUOUS = "ambiguous"
    LEDS_REJECTED = "leds_rejected"
    POOR_FIT = "poor_fit"
    UNCHECKED = "no_redundancy"
    HEADING_UNKNOWN = "heading_unknown"
    COASTING = "coasting"
    OUT_OF_ORDER = "out_of_order"
    DROPPED = "dropped"
    FROZEN = "frozen_readings"
    DIMMED = "lamps_dimmed"


@dataclass(frozen=True, eq=False)
class Fix:
    """The base's position (3,) in the map and its covariance (3, 3); both None under NO_FIX.

    Only the tracker sets `yaw` and `pose_covariance`, the (4, 4) covariance of x, y, z and yaw.
    """

    stamp: float
    status: Status
    reason: Reason = Reason.NONE
    position: Array | None = None
    covariance: Array | None = None
    used_ids: tuple[int, ...] = ()
    rejected_ids: tuple[int, ...] = ()
    yaw: float | None = None
    pose_covariance: Array | None = None

    @property
    def sigma(self) -> float:
        """The RMS error that the covariance claims, in metres; NaN under NO_FIX."""
        return math.nan if self.covariance is None else math.sqrt(self.covariance.trace())
