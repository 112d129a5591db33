"""Real ROS processes, and a node to talk to them. For the node benchmark and the ROS tests."""

import fcntl
import os
import random
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any

import rclpy
from ament_index_python import get_package_prefix
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile
from vlc_localization.msg import RssArray

from vlc_localization import Frame
from vlc_localization.ros.conversions import time_message

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"

_DEEP = QoSProfile(depth=5000)


def _own_domain() -> tuple[int, IO[str]]:
    """A domain that no other test on this machine is in, and the open file that claims it."""
    for domain in random.sample(range(20, 60), 40):
        claim = Path(tempfile.gettempdir(), f"vlc_domain_{os.getuid()}_{domain}").open("w")  # noqa: SIM115
        try:
            fcntl.flock(claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return domain, claim
        except BlockingIOError:
            claim.close()
    raise RuntimeError("every ROS domain from 20 to 59 is taken by another test")


class Process:
    """A child whose output goes to a file."""

    def __init__(self, command: Sequence[object], log: Path, domain: int, **more: Any) -> None:
        self._log = log
        with log.open("w") as file:
            self.popen = subprocess.Popen(
                [str(part) for part in command],
                stdout=file,
                stderr=subprocess.STDOUT,
                env=os.environ | {"ROS_DOMAIN_ID": str(domain)},
                start_new_session=True,
                **{"stdin": subprocess.DEVNULL} | more,
            )

    @property
    def output(self) -> str:
        return self._log.read_text()

    def megabytes(self) -> float:
        pages = int(Path(f"/proc/{self.popen.pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 2**20

    def stop(self) -> None:
        if self.popen.poll() is None:
            self.popen.send_signal(signal.SIGINT)
            try:
                self.popen.wait(15)
            except subprocess.TimeoutExpired:
                os.killpg(self.popen.pid, signal.SIGKILL)
                raise


class Ros:
    """A ROS domain of its own, with a probe node in it. Every wait has a time limit."""

    def __init__(self, folder: Path) -> None:
        self._folder, (self._domain, self._claim) = folder, _own_domain()
        self.processes: list[Process] = []
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context, domain_id=self._domain)
        self.node = rclpy.create_node(
            "probe", context=self._context, start_parameter_services=False
        )
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)

    def close(self) -> None:
        try:
            for process in self.processes:
                process.stop()
        finally:
            self.node.destroy_node()
            self._context.shutdown()
            self._claim.close()

    def run(self, *command: object, **more: Any) -> Process:
        log = self._folder / f"process_{len(self.processes)}.log"
        self.processes.append(Process(command, log, self._domain, **more))
        return self.processes[-1]

    def start(
        self, name: str, site: Path | str | None, *remaps: str, **parameters: object
    ) -> Process:
        """One of our nodes. A `site` that is text goes by `--site`, as from a launch file."""
        arguments: list[object] = ["--ros-args", *["--params-file", site] * bool(site)]
        if isinstance(site, str):
            arguments = ["--site", site, "--ros-args"]
        for key, value in parameters.items():
            arguments += ["-p", f"{key}:={value}"]
        for remap in remaps:
            arguments += ["-r", remap]
        folder = Path(get_package_prefix("vlc_localization")) / "lib" / "vlc_localization"
        return self.run(folder / name, *arguments)

    def listen(self, kind: type, topic: str, qos: QoSProfile = _DEEP) -> list[Any]:
        """A list that fills while this waits."""
        heard: list[Any] = []
        self.node.create_subscription(kind, topic, lambda message: heard.append(message), qos)
        return heard

    def publisher(self, kind: type, topic: str, qos: QoSProfile = _DEEP) -> Any:
        """A publisher that has found a subscriber."""
        publisher = self.node.create_publisher(kind, topic, qos)
        self.until(publisher.get_subscription_count, f"a subscriber to {topic}")
        self.spin(0.3)
        return publisher

    def call(self, kind: Any, name: str, **fields: Any) -> Any:
        client = self.node.create_client(kind, name)
        self.until(client.service_is_ready, f"the service {name}")
        self.spin(0.2)
        future = client.call_async(kind.Request(**fields))
        self.until(future.done, f"an answer from {name}")
        self.node.destroy_client(client)
        return future.result()

    def until(self, condition: Callable[[], object], what: str, limit: float = 30.0) -> None:
        deadline = time.monotonic() + limit
        while not condition():
            if time.monotonic() > deadline:
                outputs = "\n".join(process.output for process in self.processes)
                raise TimeoutError(f"waited {limit:g} s for {what}\n{outputs}")
            self._executor.spin_once(0.02)

    def spin(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            self._executor.spin_once(left)


def rss_message(frame: Frame, stamp: float | None = None) -> RssArray:
    """Stamped now, unless `stamp` is given."""
    message = RssArray(led_id=frame.led_ids.tolist())
    message.rss.fromlist(frame.rss.tolist())
    message.variance.fromlist([] if frame.variance is None else frame.variance.tolist())
    message.header.stamp = time_message(time.time() if stamp is None else stamp)
    return message
