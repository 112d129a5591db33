"""The `localizer` node: RSS in, poses out."""

import time
from collections.abc import Callable
from itertools import chain
from typing import Any

from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from sensor_msgs.msg import Imu
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from vlc_localization.msg import FixStatus, RssArray

from ..floors.switching import Floors
from ..formats.sites.node_settings import InitialPose, LocalizerSettings
from ..model.frame import Fix, Reason, Status
from ..model.health import Health
from ..streams.aligner import Aligner
from ..streams.messages import seconds_of
from .diagnostics import Diagnostics
from .first_drive import FirstDrive
from .intake import OTHER_CLOCK, Arrival, Intake
from .markers import SiteMarkers
from .mounts import Mounts
from .nav2 import AmclNames, Bond, await_caller
from .parameters import declare_group, declare_settings, declare_setup, read_floors
from .persistence import StateSaver
from .runner import wall_timer
from .sites import Sites
from .topics import (
    HAS_MESSAGE_INFO,
    LATCHED,
    RELIABLE,
    Warnings,
    backlog,
    publisher,
    subscribe,
)
from .tracking import Tracking

_TICK = 0.05  # s
_TICKS_A_MARKER = 5
_TICKS_A_REPORT = 20
_CLOCK_JUMP = 0.5  # s back


class Localizer(LifecycleNode):
    _active = False
    _has_started = False
    _is_cleaned_up = False

    def __init__(self) -> None:
        super().__init__("localizer")
        self._settings = settings = declare_settings(self, LocalizerSettings)
        self._initial_pose = declare_group(self, "initial_pose", InitialPose)
        setup = declare_setup(self, with_estimator=True)
        files, setups = read_floors(self, setup, settings.floors)
        site, self._log = setup.site, Warnings(self)
        self._health = Health(self._log)
        self._warn = warn = self._health.complain
        self._floors = floors = Floors(
            setups, files.first, self._health, settings.track_without_odometry, self._follow_site
        )
        self._sites = Sites(self, files, floors)
        self._aligner = Aligner(
            settings.base_frame,
            settings.gather_window,
            warn,
            setup.tracker.max_speed,
            settings.trust_imu_yaw,
        )
        amcl_poses = None
        if settings.amcl_names:
            amcl_poses = AmclNames(self, lambda: self._active, self._reset, warn).poses
        self._tracking = Tracking(self, settings, floors, self._aligner, warn, amcl_poses)
        self._bond = None if settings.autostart else Bond(self, self._log)
        self._first_drive = (
            FirstDrive(self, settings.first_drive, site, warn) if settings.first_drive else None
        )
        self._saver = StateSaver(settings.state_file, floors, warn) if settings.state_file else None
        self._ticks, self._now = 0, 0.0
        self._logged_findings: set[str] = set()
        self._was_withheld = self._tracking.transform.is_withheld

        self._poses = publisher(self, PoseWithCovarianceStamped, "vlc/pose")
        self._statuses = publisher(self, FixStatus, "vlc/status")
        self._marker_arrays = publisher(self, MarkerArray, "vlc/markers", LATCHED)
        self._markers = SiteMarkers(site, self._marker_arrays)
        self._diagnostics = publisher(self, DiagnosticArray, "/diagnostics")
        self._subscribe_to_motion(Odometry, "odom", self._aligner.add_odometry)
        self._subscribe_to_motion(Imu, "imu", self._aligner.add_imu)
        self._mounts = Mounts(self, floors, self._aligner, warn, self._tracking.remount)
        subscribe(
            self, PoseWithCovarianceStamped, "initialpose", self._tracking.on_initial_pose, RELIABLE
        )
        on_rss = self._on_rss if HAS_MESSAGE_INFO else self._on_rss_without_info
        self._rss = subscribe(self, RssArray, "vlc/rss", on_rss)
        self.create_service(Trigger, "vlc/reset", self._on_reset)
        wall_timer(self, _TICK, self._tick)
        if settings.autostart:
            self.trigger_configure()
            self.trigger_activate()

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        if not self._settings.autostart:
            await_caller(self, "~/change_state")
        if self._is_cleaned_up and not self._sites.read_again():
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._is_cleaned_up = True
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._intake = Intake(self._settings, self._aligner, self._warn)
        name = self.get_fully_qualified_name()
        timeout = self._settings.silence_timeout
        self._statistics = Diagnostics(name, timeout, self._health)
        self._tracking.rewind()
        if not self._has_started:
            self._start()
        self._sites.announce()
        if self._bond:
            self._bond.form()
        self._active = True
        setup = self._floors.setup
        self.get_logger().info(f"active: {len(setup.site.leds)} LEDs, method {setup.method}")
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: LifecycleState | None) -> TransitionCallbackReturn:
        if self._first_drive:
            self._first_drive.halt()
        if self._bond:
            self._bond.end()
        if self._active and self._saver:
            self._saver.save(self._tracking.is_worth_saving, wait=True)
        self._active = False
        self._tracking.announce(False)
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_deactivate

    def destroy_node(self) -> None:
        if self._active:  # ROS also destroys a node that failed to start
            self.on_deactivate(None)
        super().destroy_node()

    def _start(self) -> None:
        """Only once: a later activation goes on from the pose that odometry has kept up."""
        self._has_started = True
        self._tracking.clear()
        if self._saver:
            self._saver.load(not self._settings.set_initial_pose, self._tracking.start)
        if self._settings.set_initial_pose:
            self._floors.choice.set_floor(self._floors.name)
            self._tracking.start_at(self._initial_pose)
        elif self._initial_pose != InitialPose():
            self._log("initial_pose", "initial_pose is ignored, since set_initial_pose is false")

    def _follow_site(self, kept_place: bool) -> None:
        site = self._floors.site
        self._markers = SiteMarkers(site, self._marker_arrays)
        self._tracking.follow_site(kept_place)
        if self._saver:
            self._saver.follow_site(kept_place)
        if self._first_drive:
            self._first_drive.site = site
            self._first_drive.stand_by()

    def _reset(self) -> None:
        """A user says that the pose is wrong, so the saved one is dropped too."""
        self._floors.reset()
        self._tracking.clear()
        if self._saver:
            self._saver.drop_pose()

    def _on_reset(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._reset()
        response.success = True
        response.message = "the pose is forgotten"
        return response

    def _subscribe_to_motion(self, kind: type, topic: str, add: Callable[[Any], object]) -> None:
        """Each call takes the whole queue, except on Humble.

        Under overload, one message for each frame that is solved would fall ever further behind.
        """

        def on_message(message: Any) -> None:
            add(message)
            for queued, _ in backlog(subscription):
                add(queued)
            self._solve_ready()

        subscription = subscribe(self, kind, topic, on_message)

    def _on_rss_without_info(self, message: RssArray) -> None:
        """Humble does not say when a message was sent. On the wall clock, its stamp does."""
        stamp = message.header.stamp
        simulated = self.get_parameter("use_sim_time").value
        self._on_rss(
            message, {"source_timestamp": 0 if simulated else 10**9 * stamp.sec + stamp.nanosec}
        )

    def _on_rss(self, message: RssArray, info: dict[str, Any]) -> None:
        if not self._active:
            return
        # Drain the queue here: the executor may hand out stale frames no faster than new ones come.
        fresh, stale = None, []
        for queued, its_info in chain([(message, info)], backlog(self._rss)):
            self._statistics.note_message()
            if not self._intake.is_stale(its_info):
                fresh = queued
                break
            stale.append(queued.header.stamp)
        for stamp in stale:
            self._publish_no_fix(stamp, Reason.DROPPED)
        if fresh is not None:
            self._admit(fresh)

    def _admit(self, message: RssArray) -> None:
        stamp = message.header.stamp
        # The last tick's time will do for most frames, and reading the clock is slow.
        if abs(seconds_of(stamp) - self._now) > _CLOCK_JUMP or not stamp.sec:
            self._read_clock()
            gap = seconds_of(stamp) - self._now
            if (stamp.sec or stamp.nanosec) and abs(gap) > OTHER_CLOCK:
                self._warn(
                    "clock",
                    f"RSS is stamped {gap:+.0f} s from this node's time, so on another clock. Give "
                    "all nodes the same use_sim_time, and synchronise the machines",
                )
        self._intake.add(message, self._now)
        self._solve_ready()

    def _solve_ready(self) -> None:
        if not self._active:
            return
        for arrival in self._intake.ready():
            if self._intake.is_overdue(arrival):
                self._publish_no_fix(arrival.stamp, Reason.DROPPED)
            else:
                self._solve(arrival)

    def _solve(self, arrival: Arrival) -> None:
        frame = arrival.frame
        stamp = arrival.stamp
        started = time.perf_counter()
        restarts = self._floors.pipeline.restarts
        fix, pose = self._floors.process_live(record := self._aligner.record(frame))
        self._sites.announce()
        self._markers.observe(record.frame, fix, pose)
        seconds = time.perf_counter() - started
        if fix.position is not None:
            self._poses.publish(self._tracking.fix_messages.pose(fix, stamp))
        self._statuses.publish(
            self._tracking.fix_messages.status(fix, stamp, seconds, self._intake.dropped)
        )
        if fix.reason is not Reason.OUT_OF_ORDER:
            self._statistics.note_fix(fix, seconds)
        if self._floors.pipeline.restarts > restarts:
            self._tracking.rewind()
        if pose:
            self._tracking.on_pose(pose, frame, stamp)

    def _publish_no_fix(self, stamp: Time, reason: Reason) -> None:
        fix = Fix(seconds_of(stamp), Status.NO_FIX, reason)
        self._statuses.publish(
            self._tracking.fix_messages.status(fix, stamp, 0.0, self._intake.dropped)
        )

    def _read_clock(self) -> None:
        before = self._now
        self._now = self.get_clock().now().nanoseconds / 1e9
        if self._now < before - _CLOCK_JUMP:
            self._warn(
                "restart", "the clock went back, as when a bag loops: the pose is checked anew"
            )
            self._intake.clear()
            self._aligner.clear()
            self._floors.pipeline.restart()
            self._tracking.rewind()

    def _drive(self, drive: FirstDrive) -> None:
        tracking = self._tracking
        wheels = self._aligner.wheels
        if tracking.is_localized:
            drive.stand_by()
        else:
            odometry = None if wheels.newest is None else wheels.pose_at(wheels.newest)
            lit = None if tracking.awaited_frames else tracking.last_lit_pose
            drive.tick(lit, self._floors.pipeline.other_places(), wheels.newest, odometry)

    def _tick(self) -> None:
        if not self._active:
            self._tracking.follow_odometry()
            return
        self._read_clock()
        self._sites.announce()
        self._solve_ready()
        self._tracking.awaited_frames = self._intake.awaited(self._mounts.needed())
        self._mounts.tick()
        self._tracking.tick(self._now)
        self._log_transform()
        if self._first_drive:
            self._drive(self._first_drive)
        self._ticks += 1
        last = self._statistics.last
        rejected = last.rejected_ids if last else ()
        if self._ticks % _TICKS_A_MARKER == 0:
            self._intake.one_publisher = self.count_publishers(self._rss.topic_name) == 1
            self._markers.publish(rejected)
        if self._ticks % _TICKS_A_REPORT == 0:
            self._report()

    def _why_withheld(self) -> str:
        """Empty unless map→odom is wanted, and not sent."""
        tracking = self._tracking
        if not tracking.transform.is_withheld:
            return ""
        return tracking.why_not_localized or tracking.transform.why_withheld

    def _log_transform(self) -> None:
        """Log each change, however short, since it may be why Nav2 failed a goal."""
        withheld = self._why_withheld()
        if withheld and not self._was_withheld:
            self._log("withheld", f"map→odom is withheld: {withheld}", at_once=True)
        elif self._was_withheld and not withheld:
            self.get_logger().info("map→odom is sent")
        self._was_withheld = bool(withheld)

    def _report(self) -> None:
        self._floors.pipeline.review()
        findings = {finding.kind: finding.text for finding in self._health.present()}
        for kind in findings.keys() - self._logged_findings:
            self._log(kind, findings[kind])
        self._logged_findings = set(findings)
        if self._saver:
            self._saver.save(self._tracking.is_worth_saving)
        if self._statistics.silent:
            self._log(
                "silence", f"no RSS on {self._rss.topic_name}; check the driver and the namespace"
            )
        withheld = self._why_withheld()
        if withheld and (self._tracking.last_lit_pose or not self._statistics.silent):
            self._log("withheld", f"map→odom is withheld: {withheld}")
        statuses = self._statistics.report(self._intake.dropped, self._tracking, withheld)
        message = DiagnosticArray(status=statuses)
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)
