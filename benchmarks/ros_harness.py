"""Real ROS processes, and a node to talk to them. For the node benchmark and the ROS tests."""

import os
import random
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import rclpy
from ament_index_python import get_package_prefix
from rcl_interfaces.srv import GetParameterTypes
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile
from vlc_localization.msg import RssArray

from vlc_localization import Frame
from vlc_localization.ros.conversions import time_message

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
# Fast DDS reads the first up to Jazzy, and the second from Kilted on.
PROFILE_VARIABLES = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"
for _name in PROFILE_VARIABLES:
    os.environ[_name] = str(Path(__file__).with_name("fast_discovery.xml"))

_DEEP = QoSProfile(depth=5000)
_PATIENCE = 60.0  # s; only a test that fails waits so long
_ASK_AGAIN = 0.5  # s


def _own_domain() -> tuple[int, socket.socket]:
    """A domain that no other test on this machine is in, and the socket that claims it.

    Its name is abstract, so it holds for every user and every TMPDIR, and leaves no file.
    """
    claim = socket.socket(socket.AF_UNIX)
    for domain in random.SystemRandom().sample(range(20, 60), 40):
        with suppress(OSError):
            claim.bind(f"\0vlc_domain_{domain}")
            return domain, claim
    raise RuntimeError("every ROS domain from 20 to 59 is taken by another test")


def executable(package: str, name: str) -> Path:
    return Path(get_package_prefix(package)) / "lib" / package / name


class Process:
    """A child whose output goes to a file."""

    def __init__(self, command: Sequence[object], log: Path, domain: int, **more: Any) -> None:
        self._log, self._is_interrupted = log, False
        with log.open("w") as file:
            self.popen = subprocess.Popen(
                [str(part) for part in command],
                stdout=file,
                stderr=subprocess.STDOUT,
                env=os.environ | {"ROS_DOMAIN_ID": str(domain), "PYTHONFAULTHANDLER": "1"},
                start_new_session=True,
                **{"stdin": subprocess.DEVNULL} | more,
            )

    @property
    def output(self) -> str:
        return self._log.read_text()

    def megabytes(self) -> float:
        pages = int(Path(f"/proc/{self.popen.pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 2**20

    def interrupt(self) -> None:
        if not self._is_interrupted:
            self._is_interrupted = True
            self.popen.send_signal(signal.SIGINT)
            self.popen.send_signal(signal.SIGCONT)

    def stop(self) -> None:
        """End it by Ctrl-C. Whatever it does about that, neither it nor any child is left."""
        self.interrupt()
        try:
            self.popen.wait(_PATIENCE)
        except subprocess.TimeoutExpired:
            self.popen.send_signal(signal.SIGABRT)  # Python then prints where it hangs
            self.popen.wait(_PATIENCE)
            raise TimeoutError(f"Ctrl-C did not end {self.popen.args}\n{self.output}") from None
        finally:
            with suppress(ProcessLookupError):
                os.killpg(self.popen.pid, signal.SIGKILL)


class Ros:
    """A ROS domain of its own, with a probe node in it. Every wait has a time limit."""

    def __init__(self, folder: Path) -> None:
        self.folder, (self._domain, self._claim) = folder, _own_domain()
        self.processes: list[Process] = []
        self._clients: dict[str, Any] = {}  # by node: a client that is newer than all our topics
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context, domain_id=self._domain)
        self.node = rclpy.create_node(
            "probe", context=self._context, start_parameter_services=False
        )
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)

    def close(self) -> None:
        with self._claim, ExitStack() as ends:
            ends.callback(self._context.shutdown)
            ends.callback(self.node.destroy_node)
            for process in self.processes:
                process.interrupt()
                ends.callback(process.stop)

    def run(self, *command: object, **more: Any) -> Process:
        log = self.folder / f"process_{len(self.processes)}.log"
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
        return self.run(executable("vlc_localization", name), *arguments)

    def listen(self, kind: type, topic: str, qos: QoSProfile = _DEEP) -> list[Any]:
        """A list that fills while this waits."""
        heard: list[Any] = []
        self.node.create_subscription(kind, topic, lambda message: heard.append(message), qos)
        self._drop_clients()
        return heard

    def publisher(self, kind: type, topic: str, qos: QoSProfile = _DEEP) -> Any:
        """A publisher whose subscribers have found it: before that, best effort loses messages."""
        publisher = self.node.create_publisher(kind, topic, qos)
        self._drop_clients()

        def is_found() -> bool:
            subscribers = self.node.get_subscriptions_info_by_topic(publisher.topic_name)
            names = {f"{each.node_namespace.rstrip('/')}/{each.node_name}" for each in subscribers}
            names.discard(self.node.get_fully_qualified_name())
            if not names or "_UNKNOWN_" in "".join(names):
                return False
            return all(map(self._answers, names)) and bool(publisher.get_subscription_count())

        self.until(is_found, f"a subscriber to {topic}")
        return publisher

    def settle(self, node: str = "/localizer") -> None:
        """Wait until a node has found all our topics, and has taken our last message on each."""
        for _ in range(2):  # it may give the first answer in the round before that message's
            self.until(lambda: self._answers(node), f"an answer from {node}")

    def _answers(self, node: str) -> bool:
        """DDS announces endpoints in order: a node that answers a client knows all older ones."""
        if node not in self._clients:
            name = f"{node}/get_parameter_types"
            self._clients[node] = self.node.create_client(GetParameterTypes, name)
        if not self._clients[node].service_is_ready():
            return False
        answer = self._clients[node].call_async(GetParameterTypes.Request())
        deadline = time.monotonic() + _ASK_AGAIN  # it drops its answer to a client not yet found
        while not answer.done() and time.monotonic() < deadline:
            self._executor.spin_once(0.02)
        return answer.done()

    def _drop_clients(self) -> None:
        while self._clients:
            self.node.destroy_client(self._clients.popitem()[1])

    def call(self, kind: Any, name: str, node: str = "/localizer", **fields: Any) -> Any:
        client = self.node.create_client(kind, name)
        self._drop_clients()
        self.settle(node)
        self.until(client.service_is_ready, f"the service {name}")
        future = client.call_async(kind.Request(**fields))
        self.until(future.done, f"an answer from {name}")
        self.node.destroy_client(client)
        return future.result()

    def until(self, condition: Callable[[], object], what: str, limit: float = _PATIENCE) -> None:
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
