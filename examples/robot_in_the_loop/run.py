"""Drive a MuJoCo robot to waypoints by map→odom, then by odometry alone, and draw both."""

import argparse
import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

try:
    import rclpy
except ImportError:
    sys.exit("error: this needs ROS 2; source your workspace, or run it under scripts/env")
from ament_index_python import get_package_prefix
from drawing import Drive, draw
from rclpy.signals import SignalHandlerOptions
from robot import STEP, Robot

from vlc_localization import InputError, load_site
from vlc_localization.cli.outputs import check_output
from vlc_localization.formats.tables.csv_log import write_csv_log
from vlc_localization.streams.messages import seconds_of

SITE = "downlights"
WAYPOINTS = [(3.4, 1.4), (6.6, 1.3), (6.8, 4.6), (4.4, 4.8), (1.3, 4.7), (1.1, 3.0), (1.4, 1.2)]
SHORT_WAYPOINTS = [(3.4, 1.4), (6.0, 1.3), (6.6, 2.6), (6.4, 4.2)]
DIMMED = 0.5
TOLERANCE = 0.10  # m
_SECONDS_A_WAYPOINT = 30.0  # at most


@contextmanager
def running(*command: object) -> Iterator[subprocess.Popen[bytes]]:
    # In a session of its own, so that Ctrl-C reaches it once, from here.
    with subprocess.Popen([str(word) for word in command], start_new_session=True) as process:
        try:
            yield process
        finally:
            process.terminate()


def drive(waypoints: list[tuple[float, float]], seed: int, localized: bool) -> Drive:
    # All stays in a namespace, so that it can disturb no real robot.
    remaps = (f"__ns:=/in_the_loop_{os.getpid()}_{localized:d}", "/tf:=tf", "/clock:=clock")
    ros = [
        "--ros-args",
        *(word for each in (*remaps, "/tf_static:=tf_static") for word in ("-r", each)),
    ]
    with ExitStack() as stack:
        robot = Robot(load_site(SITE), seed, localized, ros)
        stack.callback(robot.destroy_node)
        commands = [
            [sys.executable, Path(__file__).with_name("pilot.py"), *np.ravel(waypoints), *ros]
        ]
        if localized:
            program = Path(get_package_prefix("vlc_localization"), "lib/vlc_localization/localizer")
            keys = ["use_sim_time:=true", "publish_tf:=true"]
            keys += ["max_delay:=10.0", "silence_timeout:=60.0"]  # for a busy machine
            commands.append([program, "--site", SITE, *ros, *(w for k in keys for w in ("-p", k))])
        nodes = [stack.enter_context(running(*command)) for command in commands]
        robot.wait(lambda: robot.is_connected() or any(node.poll() for node in nodes), 60)
        robot.wait(lambda: False, 0.5)  # for them to find this node too
        physics, light, records = robot.physics, [], []
        while len(robot.arrivals) < len(waypoints):
            if any(node.poll() is not None for node in nodes):
                raise InputError("a node has ended; see its message above")
            if robot.seconds > _SECONDS_A_WAYPOINT * (1 + len(robot.arrivals)):
                break
            physics.brightness = DIMMED if len(robot.arrivals) >= len(waypoints) // 2 else 1.0
            light.append((physics.shadows().sum(), physics.brightness))
            records.append(robot.step())
    places, stops = (
        np.array([r.truth for r in records])[:, :2],
        np.full((len(waypoints), 2), np.nan),
    )
    for number, arrival in enumerate(robot.arrivals):
        stops[number] = places[
            round((seconds_of(arrival.header.stamp) - records[0].frame.stamp) / STEP)
        ]
    (shadows, brightness), misses = np.array(light).T, np.linalg.norm(stops - waypoints, axis=1)
    return Drive(places, shadows, brightness < 1, stops, misses, physics.model, records)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("robot_in_the_loop.png"))
    parser.add_argument("--short", action="store_true", help="a shorter route")
    parser.add_argument("--seed", type=int, default=0, help="of the light's noise")
    parser.add_argument("--log", type=Path, help="also write the first drive as a CSV log")
    arguments = parser.parse_args()
    check_output(arguments.log)
    check_output(arguments.output)
    waypoints = SHORT_WAYPOINTS if arguments.short else WAYPOINTS
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    ours, alone = (drive(waypoints, abs(arguments.seed), each) for each in (True, False))
    print("waypoint  by map→odom (cm)  by odometry alone (cm)")
    for number, misses in enumerate(zip(ours.misses, alone.misses, strict=True), 1):
        first, second = ("never" if np.isnan(miss) else f"{100 * miss:.1f}" for miss in misses)
        print(f"{number:>8}{first:>18}{second:>24}")
    print(f"on average, {ours.shadows.mean():.1f} lamps were in shadow")
    if arguments.log:
        write_csv_log(arguments.log, ours.records[0].frame.led_ids, ours.records)
    draw(arguments.output, load_site(SITE), np.array(waypoints), ours, alone)
    print(f"wrote {arguments.output}")
    return 0 if (ours.misses <= TOLERANCE).all() else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except InputError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("interrupted")
