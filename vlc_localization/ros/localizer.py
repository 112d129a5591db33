"""The `localizer` node: RSS in, poses out."""

import time
from dataclasses import replace
from typing import Any

from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from sensor_msgs.msg import Imu
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from vlc_localization.msg import FixStatus, RssArray

from ..estimation.estimator import Estimator
from ..formats.node_settings import LocalizerSettings
from ..model.attitude import LEVEL, UNKNOWN_HEADING
from ..model.frame import Fix, Reason, Status
from ..model.types import Array, InputError
from ..streams.messages import seconds_of
from ..streams.motion import Motion, with_mount
from ..tracking.tracker import Tracker
from .conversions import FixMessages
from .diagnostics import Health
from .intake import OTHER_CLOCK, Arrival, Intake, Order
from .markers import SiteMarkers
from .parameters import declare_settings, declare_setup
from .runner import wall_timer
from .topics import LATCHED, RELIABLE, STATIC_TF, Warnings, publisher, subscribe
from .tracking import Tracking

_TICK = 0.05  # s
_TICKS_A_REPORT = 20
_CLOCK_JUMP = 0.5  # s back


class Localizer(LifecycleNode):
    def __init__(self) -> None:
        super().__init__("localizer")
        self._settings = settings = declare_settings(self, LocalizerSettings)
        self._setup = setup = declare_setup(self, with_estimator=True)
        map_frame, self._warn = setup.site.region.frame_id, Warnings(self)
        self._estimator = Estimator(setup.site, setup.method, setup.estimator, self._warn)
        self._motion = Motion(settings.base_frame, setup.tracker.max_speed, settings.trust_imu_yaw)
        tracker = Tracker(self._estimator, setup.tracker)
        self._tracking = Tracking(self, settings, map_frame, tracker, self._motion, self._warn)
        self._messages, self._site_markers = FixMessages(map_frame), SiteMarkers(setup.site)
        self._active, self._ticks, self._now = False, 0, 0.0
        self._mount: Array | None = None
        self._marked: tuple[int, ...] | None = None

        self._poses = publisher(self, PoseWithCovarianceStamped, "vlc/pose")
        self._statuses = publisher(self, FixStatus, "vlc/status")
        self._markers = publisher(self, MarkerArray, "vlc/markers", LATCHED)
        self._diagnostics = publisher(self, DiagnosticArray, "/diagnostics")
        subscribe(self, Odometry, "odom", self._on_odometry)
        subscribe(self, Imu, "imu", self._on_imu)
        subscribe(self, TFMessage, "/tf_static", self._on_static, STATIC_TF)
        subscribe(
            self, PoseWithCovarianceStamped, "initialpose", self._tracking.on_initial_pose, RELIABLE
        )
        self._rss = subscribe(self, RssArray, "vlc/rss", self._on_rss)
        self.create_service(Trigger, "vlc/reset", self._on_reset)
        wall_timer(self, _TICK, self._tick)
        if settings.autostart:
            self.trigger_configure()
            self.trigger_activate()

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._intake = Intake(self._settings, self._motion, self._warn)
        self._health = Health(self.get_fully_qualified_name(), self._settings.silence_timeout)
        self._forget()
        self._active = True
        site = self._setup.site
        self.get_logger().info(f"active: {len(site.leds)} LEDs, method {self._setup.method}")
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._active = False
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_deactivate

    def _forget(self) -> None:
        self._estimator.reset()
        self._tracking.clear()

    def _on_reset(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._forget()
        response.success, response.message = True, "the pose is forgotten"
        return response

    def _on_odometry(self, message: Odometry) -> None:
        if not self._motion.add_odometry(message):
            self._warn("odom", "odometry is ignored: its position or quaternion is not valid")
        elif self._active:
            self._tracking.on_odometry(message)
            self._solve_ready()

    def _on_imu(self, message: Imu) -> None:
        if not self._motion.add_imu(message):
            self._warn("imu", "imu is ignored: it has no orientation. Run an attitude filter on it")
        elif self._active:
            self._solve_ready()

    def _on_static(self, message: TFMessage) -> None:
        if not self._motion.add_static(message):
            self._warn("tf", "a static transform is ignored: its shift or quaternion is not valid")

    def _on_rss(self, message: RssArray, info: dict[str, Any]) -> None:
        if not self._active:
            return
        self._health.heard()
        stamp = message.header.stamp
        if self._intake.is_stale(info):
            self._refuse(stamp, Reason.DROPPED)
            return
        self._follow_mount(message.header.frame_id)
        # The last tick's time will do for most frames, and reading the clock is slow.
        if abs(seconds_of(stamp) - self._now) > _CLOCK_JUMP or not stamp.sec:
            self._read_clock()
            if (stamp.sec or stamp.nanosec) and abs(
                gap := seconds_of(stamp) - self._now
            ) > OTHER_CLOCK:
                self._warn(
                    "clock",
                    f"RSS is stamped {gap:+.0f} s from this node's time, so on another clock. Give "
                    "all nodes the same use_sim_time, and synchronise the machines",
                )
        self._intake.add(message, self._now)
        self._solve_ready()

    def _solve_ready(self) -> None:
        for arrival in self._intake.ready():
            if self._intake.is_overdue(arrival):
                self._refuse(arrival.stamp, Reason.DROPPED)
            else:
                self._solve(arrival)

    def _solve(self, arrival: Arrival) -> None:
        frame, stamp, started = arrival.frame, arrival.stamp, time.perf_counter()
        order = self._intake.order_of(frame.stamp)
        if order is Order.RESTART:
            self._warn("restart", "RSS stamps went back, as when a bag loops: state is cleared")
            self._forget()
        if (attitude := self._motion.attitude_at(frame.stamp)) is not LEVEL:
            frame = replace(frame, attitude=attitude)
        if self._motion.imu.newest is not None and self._motion.imu.at(frame.stamp) is None:
            self._warn(
                "no imu",
                "no IMU at the RSS stamp: it has stopped, or is on another clock (check "
                "use_sim_time). Tilt comes from odometry, or is taken as none",
            )
        tracking = self._tracking.running
        if order is Order.LATE:
            fix = self._refuse(stamp, Reason.OUT_OF_ORDER)
            if tracking and frame.stamp != self._intake.newest:
                self._tracking.correct(frame, fix, stamp)
            return
        if tracking and attitude.heading is UNKNOWN_HEADING:
            fix = self._tracking.locate(frame)
        else:
            fix = self._estimator.locate(frame)
        seconds = time.perf_counter() - started
        if fix.position is not None:
            self._poses.publish(self._messages.pose(fix, stamp))
        self._statuses.publish(self._messages.status(fix, stamp, seconds, self._intake.dropped))
        self._health.solved(fix, seconds)
        if tracking:
            self._tracking.correct(frame, fix, stamp)

    def _refuse(self, stamp: Time, reason: Reason) -> Fix:
        fix = Fix(seconds_of(stamp), Status.NO_FIX, reason)
        self._statuses.publish(self._messages.status(fix, stamp, 0.0, self._intake.dropped))
        return fix

    def _follow_mount(self, frame_id: str) -> None:
        setup, base = self._setup, self._settings.base_frame
        mount = None if frame_id in ("", base) else self._motion.mount_of(frame_id)
        if mount is None or mount is self._mount:
            return
        self._mount = mount
        try:
            site = with_mount(setup.site, mount)
        except InputError as error:
            self._warn("mount", f"the transform from {base} to {frame_id} is ignored: {error}")
            return
        if site.receiver != self._estimator.site.receiver:
            self.get_logger().info(f"{frame_id} is at {mount[:3, 3].round(3).tolist()} on {base}")
            self._estimator = Estimator(site, setup.method, setup.estimator, self._warn)
            self._tracking.tracker.use(self._estimator)

    def _read_clock(self) -> None:
        before, self._now = self._now, self.get_clock().now().nanoseconds / 1e9
        if self._now < before - _CLOCK_JUMP:
            self._warn("restart", "the clock jumped back, as when a bag loops: state is cleared")
            self._intake.clear()
            self._motion.clear()
            self._forget()

    def _tick(self) -> None:
        if not self._active:
            return
        self._read_clock()
        self._solve_ready()
        self._tracking.tick(self._now)
        self._ticks += 1
        last = self._health.last
        rejected = last.rejected_ids if last else ()
        if rejected != self._marked and self._ticks % 5 == 0:
            self._marked = rejected
            self._markers.publish(self._site_markers.message(rejected))
        if self._ticks % _TICKS_A_REPORT == 0:
            self._report()

    def _report(self) -> None:
        self._intake.one_publisher = self.count_publishers(self._rss.topic_name) == 1
        if self._health.silent:
            self._warn(
                "silence", f"no RSS on {self._rss.topic_name}; check the driver and the namespace"
            )
        state, withheld = self._tracking.state, self._tracking.withholds_transform
        if withheld and not self._health.silent:
            self._warn("withheld", f"map→odom is withheld: {state}")
        message = DiagnosticArray(status=self._health.report(self._intake.dropped, state, withheld))
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)
