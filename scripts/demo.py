"""Runs the simulator and the localizer as two ROS processes, and plots the drive."""

import argparse
import os
import random
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from ament_index_python import get_package_prefix
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry as OdometryMessage
from rclpy.signals import SignalHandlerOptions

from vlc_localization import Fix, InputError, Odometry, Site, Status, crlb, load_site
from vlc_localization.cli.arguments import number
from vlc_localization.cli.outputs import check_output
from vlc_localization.cli.plots.tracks import plot_drive
from vlc_localization.formats.sites.site_file import site_path
from vlc_localization.model.odometry import composed, relative
from vlc_localization.streams.messages import pose_of, seconds_of

RATE = 20.0
START_LIMIT = 60.0  # s
TOPICS = {
    "vlc/ground_truth": PoseStamped,
    "vlc/pose": PoseWithCovarianceStamped,
    "vlc/tracked_pose": PoseWithCovarianceStamped,
    "odom": OdometryMessage,
}

Heard = dict[str, dict[float, Any]]


def _keep(into: dict[float, Any], message: Any) -> None:
    into[seconds_of(message.header.stamp)] = message


def record(site: Path, frames: int) -> tuple[Heard, list[float]]:
    """Each topic's messages by stamp, and the stamps of `frames` frames once all are flowing."""
    os.environ["ROS_DOMAIN_ID"] = str(random.randint(60, 100))  # apart from any robot's
    folder = Path(get_package_prefix("vlc_localization")) / "lib" / "vlc_localization"
    arguments = ["--ros-args", "--params-file", str(site), "-p", f"rate:={RATE}"]
    arguments += ["-r", f"__ns:=/demo_{os.getpid()}"]
    arguments += ["-p", "max_delay:=10.0"]  # on a busy machine, a late fix serves the plot as well
    arguments += ["-p", f"silence_timeout:={START_LIMIT}"]  # the simulator may start slowly
    nodes = [subprocess.Popen([folder / name, *arguments]) for name in ("localizer", "simulator")]
    heard: Heard = {topic: {} for topic in TOPICS}
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        listener = rclpy.create_node("listener", namespace=f"demo_{os.getpid()}")
        for topic, kind in TOPICS.items():
            listener.create_subscription(kind, topic, partial(_keep, heard[topic]), 100)
        deadline, stamps = time.monotonic() + START_LIMIT + 2 * frames / RATE, []
        # Until a later frame is tracked, and half a second more for what is still on its way.
        while len(stamps) < frames + RATE / 2 or max(heard["vlc/tracked_pose"]) < stamps[frames]:
            if time.monotonic() > deadline or any(node.poll() is not None for node in nodes):
                sys.exit("demo: a node stopped, or gave no pose; see its messages above")
            rclpy.spin_once(listener, timeout_sec=0.1)
            if all(heard.values()):
                start = max(next(iter(each)) for each in heard.values())
                stamps = [stamp for stamp in heard["vlc/ground_truth"] if stamp >= start]
        return heard, stamps[:frames]
    finally:
        for node in nodes:
            node.terminate()
        for node in nodes:
            node.wait(10)
        rclpy.try_shutdown()


def report(site: Site, heard: Heard, stamps: list[float], plot: Path) -> None:
    truth, fixed, track, odometry = (
        {
            stamp: np.array(pose_of(heard[topic][stamp])[0])
            for stamp in stamps
            if stamp in heard[topic]
        }
        for topic in TOPICS
    )
    covariances = {t: heard["vlc/pose"][t].pose.covariance.reshape(6, 6)[:3, :3] for t in fixed}
    fixes = [Fix(t, Status.OK, position=fixed[t][:3], covariance=covariances[t]) for t in fixed]
    first = next(iter(odometry))
    start, origin = (Odometry(*each[first][[0, 1, 3]]) for each in (truth, odometry))
    laid = {
        t: composed(start, relative(origin, Odometry(*p[[0, 1, 3]]))) for t, p in odometry.items()
    }
    truths, driven, tracked = (
        np.array([(t, *p[:2]) for t, p in each.items()]) for each in (truth, laid, track)
    )
    plot_drive(plot, site, truths, driven, fixes, tracked)

    def rmse(poses: dict[float, Any]) -> float:
        return float(np.mean([np.sum((p - truth[t])[:3] ** 2) for t, p in poses.items()]) ** 0.5)

    places = np.array([truth[t][:3] for t in fixed]) + site.receiver.mount_position
    bound = np.mean(crlb(site, places) ** 2) ** 0.5
    print(f"saved {plot}\nwith odometry: RMSE {rmse(track):.3f} m")
    print(f"fixes {len(fixed)}/{len(stamps)}, RMSE {rmse(fixed):.3f} m, CRLB {bound:.3f} m")


def main() -> None:
    parser = argparse.ArgumentParser("scripts/demo", description=__doc__)
    parser.add_argument(
        "--duration", type=number(0.5, 600), default=25.0, help="seconds; default 25"
    )
    parser.add_argument("--site", default="paper_room", help="a site file, or a sample's name")
    parser.add_argument("--plot", type=Path, default=Path("demo.png"), help="default demo.png")
    arguments = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        site = load_site(arguments.site)
        check_output(arguments.plot)
        print(f"driving for {arguments.duration:g} s ...", flush=True)
        heard, stamps = record(site_path(arguments.site), round(arguments.duration * RATE))
        report(site, heard, stamps, arguments.plot)
    except InputError as error:
        sys.exit(f"demo: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
