"""The `receiver` node: a photodiode's raw samples in, `vlc/rss` out."""

import math
import warnings
from collections import Counter
from itertools import islice

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from vlc_localization.msg import RssArray

from ..devices import Delivery, Feed, open_feed
from ..floors.tones import as_one_site
from ..formats.sites.node_settings import FloorList
from ..signals.demodulator import Demodulator, Flaw, Window
from ..signals.findings import CLIPPING_REMEDY, findings, rate_text
from ..signals.settings import ReceiverSettings
from ..signals.stamps import SampleClock
from ..signals.tones import collisions
from .conversions import time_message
from .parameters import declare_settings, declare_setup, read_floors
from .runner import Finished, wall_timer
from .topics import Warnings, publisher

_POLL = 0.005  # s
_REPORT_PERIOD = 1.0  # s
_STALE = 1.0  # s; older samples are skipped, to catch up
_CLOCK_RESET = 1.0  # s; a stamp that goes back by more is a new clock
_MAX_FINDINGS = 10
_FAULTS = {
    "overruns": "overrun: samples came faster than they were read",
    "gaps": "lost samples",
    "clipped windows": f"clipping, or a flat signal: {CLIPPING_REMEDY}",
}


class Receiver(Node):
    _feed: Feed

    def __init__(self) -> None:
        super().__init__("receiver")
        self._settings = settings = declare_settings(self, ReceiverSettings)
        setup = declare_setup(self, with_estimator=False)
        site = setup.site
        if floors := declare_settings(self, FloorList).floors:
            _, setups = read_floors(self, setup, floors, with_light=False)
            site = as_one_site({name: each.site for name, each in setups.items()})
        warnings.showwarning = lambda message, *_, **__: self.get_logger().warning(str(message))
        self._feed = open_feed(settings, self._now)
        self._demodulator = Demodulator(site, self._feed.format, settings, live=True)
        for message in collisions(site, self._feed.format.rate, settings.window):
            self.get_logger().warning(message)
        self._site_variance = site.noise_variance[self._demodulator.index]
        self._sample_clock = SampleClock()
        self._warn = Warnings(self)
        self._rss = publisher(self, RssArray, "vlc/rss")
        self._diagnostics = publisher(self, DiagnosticArray, "/diagnostics")
        self._waiting = settings.source == "file" and settings.wait_for_subscribers > 0
        if self._waiting:
            self.get_logger().info(f"the file plays once {self._rss.topic_name} has a subscriber")
        self._counts: Counter[str] = Counter()
        self._reported: Counter[str] = Counter()
        self._last_stamp = -math.inf
        self._lit = 0
        self._fault = ""
        self._logged_findings: set[str] = set()
        self._is_behind, self._backlogs = False, 0
        wall_timer(self, _POLL, self._on_poll)
        wall_timer(self, _REPORT_PERIOD, self._report)

    def destroy_node(self) -> None:
        if hasattr(self, "_feed"):  # ROS also destroys a node that failed to start
            self._feed.close()
        super().destroy_node()

    def _now(self) -> float:
        return self.get_clock().now().nanoseconds / 1e9

    def _on_poll(self) -> None:
        if self._waiting:
            self._waiting = self._rss.get_subscription_count() < self._settings.wait_for_subscribers
            return
        for delivery in self._feed.take():
            self._take(delivery)
        if self._feed.fault != self._fault:
            was, self._fault = self._fault, self._feed.fault
            if self._fault:
                self._counts["disconnections"] += not was
                self._warn(self._fault, f"{self._fault}; trying again")
            else:
                self.get_logger().info(f"reading {self._settings.device} again")
            self._report()

    def _take(self, delivery: Delivery) -> None:
        demodulator = self._demodulator
        clock = self._sample_clock
        seconds = demodulator.seconds(demodulator.count + len(delivery.samples))
        self._counts["gaps"] += bool(clock.observe(seconds, delivery.arrival))
        if delivery.after_gap:
            demodulator.interrupt()
            clock.restart()
        was_behind = self._is_behind
        self._is_behind = self._now() - clock.stamp(seconds) > _STALE
        if self._is_behind:
            self._backlogs += not was_behind
            demodulator.interrupt(len(delivery.samples))
            return
        for window in demodulator.feed(delivery.samples):
            if window.flaw is Flaw.LOST:
                self._counts["gaps"] += 1
                clock.restart()
            self._publish(window, clock.stamp(window.middle) - self._settings.latency)

    def _publish(self, window: Window, stamp: float) -> None:
        self._counts["clipped windows"] += window.flaw is Flaw.CLIPPED
        if stamp < 0 or 0 <= self._last_stamp - stamp < _CLOCK_RESET:
            return
        message = RssArray(led_id=self._demodulator.led_ids.tolist())
        message.header.stamp = time_message(stamp)
        message.header.frame_id = self._settings.receiver_frame
        message.rss.fromlist(window.rss.tolist())
        if self._settings.send_variance:
            # It replaces the site's, which after calibration holds the model's error too.
            message.variance.fromlist(np.fmax(window.variance, self._site_variance).tolist())
        self._rss.publish(message)
        self._last_stamp = stamp
        self._lit = int(window.lit.sum())
        self._counts["frames"] += 1

    def _report(self) -> None:
        counts = self._counts
        name = self.get_fully_qualified_name().lstrip("/")
        counts["overruns"] = self._feed.overruns + self._backlogs
        new_counts = counts - self._reported
        self._reported = counts.copy()
        level, text = self._status(new_counts)
        values = {kind: counts[kind] for kind in ("frames", *_FAULTS, "disconnections")}
        status = DiagnosticStatus(
            name=f"{name}: samples", hardware_id=self._settings.device, level=level, message=text
        )
        rate = (
            rate_text(self._demodulator)
            if self._demodulator.search.association.strongest
            else "unknown"
        )
        pairs = (values | {"tones lit": self._lit, "true rate": rate}).items()
        status.values = [KeyValue(key=key, value=str(value)) for key, value in pairs]
        report = DiagnosticArray(status=[status])
        report.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(report)
        if self._feed.ended and not new_counts:  # a while after the last frame, so that it arrives
            self.get_logger().info(f"played {counts['frames']} frames")
            raise Finished

    def _status(self, new_counts: Counter[str]) -> tuple[bytes, str]:
        if self._fault:
            return DiagnosticStatus.ERROR, f"no samples: {self._fault}"
        faults = [text for kind, text in _FAULTS.items() if new_counts[kind]]
        if faults:
            self._warn(faults[0], faults[0])
        for kind, text, harmless in islice(findings(self._demodulator), _MAX_FINDINGS):
            if kind not in self._logged_findings:
                self._logged_findings.add(kind)
                self.get_logger().warning(text)
            faults += [] if harmless else [text]
        if faults:
            return DiagnosticStatus.WARN, "; ".join(faults)
        if self._feed.ended or not self._counts["frames"]:
            return DiagnosticStatus.OK, "the file has ended" if self._feed.ended else "starting"
        if not self._lit:
            return DiagnosticStatus.WARN, "no tone found: check sample_rate, channel and tone_hz"
        return DiagnosticStatus.OK, "receiving"
