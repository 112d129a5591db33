"""The localizer's tracked pose, and whether it is fit to steer by."""

import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node
from std_msgs.msg import Bool

from ..floors.switching import Floors
from ..formats.sites.node_settings import InitialPose, LocalizerSettings
from ..model.frame import Fix, Frame, Odometry, Reason
from ..model.planar_pose import separation
from ..model.protection import AlertGate
from ..model.types import Array
from ..streams.aligner import Aligner
from ..tracking.tracker import GaussianSumTracker
from .conversions import FixMessages, planar_pose_of, time_message
from .intake import OTHER_CLOCK
from .map_to_odom import Anchor, MapToOdom
from .topics import LATCHED, publisher

_COAST_AFTER = 0.25  # s with no frame
_DARK = 1.0  # s with no usable light
_REPEATED_WITHIN = 3.0  # s
_UNLIT = (Reason.COASTING, Reason.FROZEN, Reason.OUT_OF_ORDER)
_TYPED_YAW = 0.05  # rad by which a heading that was typed in may be off
_RVIZ_SIGMAS = np.array([0.5, 0.5, math.pi / 12])  # what it sends, however careful the click
_CLICK_SIGMAS = np.array([0.15, 0.15, 0.1])  # what a click is taken to be good to
_REMEMBERED_POSES = 1000  # of ours, to know one that comes back as initialpose
_STILL = 0.02  # m and rad
_NO_HEADING = math.pi / 2  # rad; a protection level beyond it says nothing of the heading


class _Seen(NamedTuple):
    """A stamp, and when it was first seen."""

    stamp: float = -math.inf
    node_time: float = 0.0
    wall_time: float = 0.0


class Tracking:
    """Publishes what the tracker says, and coasts while no frames come."""

    def __init__(
        self,
        node: Node,
        settings: LocalizerSettings,
        floors: Floors,
        aligner: Aligner,
        warn: Callable[[str, str], None],
        amcl_poses: Any = None,
    ) -> None:
        """The publisher `amcl_poses` gets only the poses that are within the alert limits."""
        self._floors = floors
        self._aligner = aligner
        self._warn = warn
        self._settings = settings
        self._map_frame = floors.site.region.frame_id
        self._make_messages()
        self._poses = publisher(node, PoseWithCovarianceStamped, "vlc/tracked_pose")
        self._amcl_poses = amcl_poses
        self._localized = publisher(node, Bool, "vlc/localized", LATCHED)
        self._announced: bool | None = None
        self._published: deque[Odometry] = deque(maxlen=_REMEMBERED_POSES)
        self.transform = MapToOdom(node, settings, self._map_frame, aligner, warn)
        self.awaited_frames: list[str] = []  # frames whose mounts may yet come
        self.clear()

    @property
    def _tracker(self) -> GaussianSumTracker:
        return self._floors.tracker

    def clear(self) -> None:
        self._is_confirmed = True  # false from a given start, until the light agrees with a pose
        self._given: tuple[object, float] = None, 0.0  # the last initialpose, and when it came
        self._start: Callable[[], None] | None = None  # while the robot has not moved since
        self._needs_light = False
        self._seconds_dark = 0.0
        self.gate = AlertGate(self._settings.alert_limit, self._settings.alert_limit_deg)
        self.rewind()

    def follow_site(self, kept_place: bool) -> None:
        """There is a new tracker. In the same frame, the transform goes on with no gap."""
        start, self._start = self._start, None
        if (frame := self._floors.site.region.frame_id) != self._map_frame:
            self._map_frame = self.transform.map_frame = frame
            self._make_messages()
            self.clear()
        elif (
            start and kept_place and self.last_lit_pose is None
        ):  # nothing has come of that start yet
            self.start(start)

    def rewind(self) -> None:
        """Forget all stamps, since the clock has gone back."""
        self.latest: Fix | None = None  # the last pose, if it had a position
        self.last_lit_pose: Fix | None = None  # the last pose that light confirmed
        self._anchor: Anchor | None = None
        self._odometry_at_start: Odometry | None = None
        self._dark_since: float | None = None
        self._odometry_seen = _Seen()
        self._last_pose_stamp = -np.inf
        self._pose_seen = _Seen()
        self._is_stale = False
        self._last_frame_at = 0.0
        self._last_stamp = -np.inf
        self._same_clock = True
        self.transform.rewind()
        self.announce(False)

    @property
    def why_not_localized(self) -> str:
        """Why the pose is not fit to steer by, and the mend; empty if it is."""
        if self._aligner.wheels.newest is None:
            return "no odometry: check the topic odom"
        if self.awaited_frames:
            return f"waiting for the transform to {self.awaited_frames[0]}"
        if 0 < self._settings.light_timeout < self._seconds_dark:
            return f"no usable light for {self._seconds_dark:.0f} s, which is past light_timeout"
        if not self._floors.choice.is_known:
            return self._which_floor()
        if self._needs_light:
            return "waiting for light that confirms the given pose"
        if not self.gate.is_open:
            return self._why_uncertain()
        if self._anchor is None:
            return "no odometry at the pose: check the topic odom"
        return "no fresh pose: check the topics odom and vlc/rss" if self._is_stale else ""

    @property
    def is_localized(self) -> bool:
        return not self.why_not_localized

    @property
    def is_worth_saving(self) -> bool:
        """Not if no light has confirmed the pose, nor while its heading fades with no odometry."""
        anchored = self._anchor is not None and self._anchor.stamp == self._last_pose_stamp
        return self._is_confirmed and anchored

    def announce(self, is_localized: bool) -> None:
        if is_localized != self._announced:
            self._announced = is_localized
            self._localized.publish(Bool(data=is_localized))

    def start(self, action: Callable[[], None]) -> None:
        """Give the tracker a start. It is given again if a mount comes before the robot moves."""
        action()
        self._start = action
        self._odometry_at_start = None
        self._anchor = None

    def start_at(self, pose: InitialPose) -> None:
        """Unlike with `initialpose`, nobody has looked at the robot, so this waits for light."""
        covariance = np.diag([0.0, 0.0, _TYPED_YAW**2])
        self.start(lambda: self._tracker.set_pose(pose.x, pose.y, pose.yaw, covariance))
        self._is_confirmed, self._needs_light = False, True

    def remount(self) -> None:
        """A mount has come, so start again: what was estimated without it may be wrong."""
        self._tracker.reset()
        self._anchor = self._odometry_at_start = None
        if self._start:
            self._start()

    def on_initial_pose(self, message: PoseWithCovarianceStamped) -> None:
        pose = planar_pose_of(message)
        if message.header.frame_id.lstrip("/") not in ("", self._map_frame):
            self._warn("initialpose frame", f"initialpose is ignored: send it in {self._map_frame}")
        elif pose is None:
            self._warn("initialpose", "initialpose is ignored: its pose or covariance is not valid")
        elif not (self._is_echo(pose.mean) or self._is_repeated(pose.mean)):
            # In the dark, the given pose is all that there is to go by.
            self._needs_light = self.last_lit_pose is not None and self._seconds_dark < _DARK
            covariance = _as_clicked(pose.covariance, self._needs_light)
            self.start(lambda: self._tracker.set_pose(*pose.mean, covariance))
            self._dark_since = None
            self._seconds_dark = 0.0
            self._is_confirmed = False

    def on_pose(self, pose: Fix, frame: Frame, stamp: Time) -> None:
        """Take the tracked pose after a frame."""
        newest = self._aligner.wheels.newest
        self._last_frame_at = time.monotonic()
        self._last_stamp = frame.stamp
        self._same_clock = newest is None or newest - frame.stamp < 1.0
        if pose.position is not None and pose.used_ids and pose.reason not in _UNLIT:
            self.last_lit_pose = pose
            self._dark_since = pose.stamp
            self._seconds_dark = 0.0
            self._is_confirmed, self._needs_light = True, False
        self._publish(pose, stamp if pose.stamp == frame.stamp else time_message(pose.stamp))

    def tick(self, now: float) -> None:
        """Coast while no frames come, and keep the transform fresh."""
        stamp = self._coast(now)
        self._check_age(now)
        is_localized = self.is_localized
        self.announce(is_localized)
        if stamp is not None:
            self.transform.tick(stamp, self._anchor if is_localized else None)

    def follow_odometry(self) -> None:
        """Keep the pose up while the node is inactive, and publish nothing."""
        wheels = self._aligner.wheels
        if wheels.newest is not None and self._same_clock and self._tracker.now is not None:
            self._floors.coast(wheels.newest, wheels.pose_at(wheels.newest))

    def _make_messages(self) -> None:
        """A frame's own fix has a message of its own, which no tracked heading can get into."""
        self._messages, self.fix_messages = (FixMessages(self._map_frame) for _ in range(2))

    def _coast(self, now: float) -> float | None:
        """Returns the present by odometry's clock, if there is any that can be used."""
        newest = self._aligner.wheels.newest
        if newest is None:
            return None
        quiet = time.monotonic() - self._last_frame_at
        if newest > max(now, self._last_stamp + quiet) + OTHER_CLOCK:
            self._warn("future", "odometry is stamped in the future; check use_sim_time")
            return None
        if self._same_clock and quiet > _COAST_AFTER:
            pose = self._floors.coast(newest, self._aligner.wheels.pose_at(newest))
            self._publish(pose, time_message(newest))
        # Odometry's own time, since its clock may be seconds off ours; it runs on if that stops.
        if newest != self._odometry_seen.stamp:
            self._odometry_seen = _Seen(newest, now, time.monotonic())
        present = newest + now - self._odometry_seen.node_time
        if self._dark_since is None:
            self._dark_since = present - self._seconds_dark
        self._seconds_dark = present - self._dark_since
        return max(now, newest) if abs(now - newest) < OTHER_CLOCK else newest

    def _check_age(self, now: float) -> None:
        """Simulated time may race, so a pose is stale only after coasting has had wall time."""
        if self._last_pose_stamp != self._pose_seen.stamp:
            self._pose_seen = _Seen(self._last_pose_stamp, now, time.monotonic())
        is_old = now - self._pose_seen.node_time > self._settings.silence_timeout
        could_coast = time.monotonic() - self._pose_seen.wall_time > 2 * _COAST_AFTER
        self._is_stale = is_old and could_coast

    def _which_floor(self) -> str:
        names = " or ".join(self._floors.choice.candidates)
        return f"the floor is unknown, and may be {names}: drive on, or call vlc/load_site"

    def _why_uncertain(self) -> str:
        """Why the alert limits withhold the pose."""
        metres, radians = self.gate.levels
        limits = self.gate.limits
        is_dark = self._seconds_dark > _DARK
        if self._tracker.is_contested:
            return "two places fit: drive a curve, or send initialpose"
        if not is_dark and (faults := self._tracker.faults()):
            return faults[0].text
        cause = f"no usable light for {self._seconds_dark:.0f} s, and " if is_dark else ""
        if self.latest is None:
            return f"{cause}no position: check the receiver and the lamps"
        if radians > _NO_HEADING:
            return f"{cause}no heading: drive, or send initialpose"
        if self.gate.is_within:
            return f"{cause}the pose is only just within the alert limits, and must stay so a while"
        if metres / limits.position > radians / limits.heading:
            return f"{cause}the pose may be {metres:.2f} m off; alert_limit is {limits.position:g}"
        return (
            f"{cause}the heading may be {math.degrees(radians):.0f}° off; "
            f"alert_limit_deg is {self._settings.alert_limit_deg:g}"
        )

    def _is_echo(self, pose: Odometry) -> bool:
        """Our own pose, as the supervisor hands it to AMCL, tells us nothing."""
        return any(max(separation(pose, each)) < 1e-9 for each in self._published)

    def _is_repeated(self, pose: object) -> bool:
        """Nav2's BasicNavigator sends its pose, by default the origin, until it hears amcl_pose."""
        last, then = self._given
        self._given = pose, time.monotonic()
        return pose == last and time.monotonic() - then < _REPEATED_WITHIN

    def _publish(self, track: Fix, stamp: Time) -> None:
        self.gate.update(track)
        if track.position is None:
            self.latest = self._anchor = None
        elif track.stamp > self._last_pose_stamp:
            self.latest = track
            self._last_pose_stamp = track.stamp
            self._poses.publish(message := self._messages.pose(track, stamp))
            x, y, _ = track.position.tolist()
            self._published.append(Odometry(x, y, track.yaw or 0.0))
            if odometry := self._aligner.wheels.pose_at(track.stamp):
                self._anchor = Anchor.of(track, odometry)
                self._note_motion(odometry)
            if self._amcl_poses and self.is_localized:
                self._amcl_poses.publish(message)

    def _note_motion(self, odometry: Odometry) -> None:
        self._odometry_at_start = self._odometry_at_start or odometry
        if math.dist(odometry, self._odometry_at_start) > _STILL:
            self._start = None


def _as_clicked(covariance: Array, is_lit: bool) -> Array:
    """RViz's fixed covariance is past the alert limits, so a parked robot could never start by it.

    Whatever is no wider is cut to that of a click. Under light the place keeps its width, since
    the light narrows it at once. A wider covariance is meant, and stays.
    """
    sigmas = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
    is_cut = (sigmas <= 1.01 * _RVIZ_SIGMAS) & np.array([not is_lit, not is_lit, True])
    scale = np.where(is_cut, _CLICK_SIGMAS / np.maximum(sigmas, _CLICK_SIGMAS), 1.0)
    return covariance * np.outer(scale, scale)
