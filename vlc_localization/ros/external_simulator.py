"""What an external simulator such as Gazebo tells ours: the true pose, and what hides the lamps."""

import math
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np
from builtin_interfaces.msg import Time
from sensor_msgs.msg import Image

from ..model.frame import Truth
from ..model.rotations import rotation_from_rpy
from ..model.types import Array
from ..streams.messages import seconds_of
from ..streams.timeline import Timeline

# A step of more than this, plus the fastest speed times the time, is a jump.
_JUMP = 0.1  # m
_FASTEST = 5.0  # m/s
_JUMPS_BACK = 3  # in a row; a user may well drag the robot away and back once
_FITTING = 0.15  # m in front of a lamp that are its own body
_MAX_IMAGES = 10


class DepthImage:
    """A depth image from the photodiode, along the base's +z, and the base's pose at its stamp."""

    def __init__(self, image: Image, field_deg: float, pose: tuple[float, ...]) -> None:
        self.stamp: Time = image.header.stamp
        self.truth = Truth(*pose[:4])
        self.tilt = (pose[4], pose[5])
        rows = np.frombuffer(image.data, ">f4" if image.is_bigendian else "<f4")
        self._depth = rows.reshape(image.height, -1)[:, : image.width]
        self._focal_length = image.width / 2 / math.tan(math.radians(field_deg) / 2)

    def hidden(self, photodiode: Array, lamps: Array) -> Array:
        """Whether (L,) something hides each of lamps (L, 3). Those beyond the image are clear."""
        x, y, z = ((lamps - photodiode) @ rotation_from_rpy(*self.tilt, self.truth.yaw)).T
        size = np.array(self._depth.shape)[:, None]
        pixel = np.floor(size / 2 + self._focal_length * np.array([x, -y]) / np.maximum(z, 1e-6))
        inside = ((pixel >= 0) & (pixel < size)).all(axis=0) & (z > 0)
        row, column = np.where(inside, pixel, 0).astype(int)
        return inside & (self._depth[row, column] < z - _FITTING)


class ExternalSimulator:
    """Pairs each depth image with the true pose at its stamp, whichever comes first."""

    def __init__(self, field_deg: float, warn: Callable[[str, str], None]) -> None:
        self._field_deg, self._warn = field_deg, warn
        self._poses = Timeline()
        self._images = deque[Image](maxlen=_MAX_IMAGES)
        self._last: tuple[float, Truth] | None = None
        self._before_jump: Truth | None = None  # the pose before the last jump
        self._jumps_back = 0
        self.has_images = False

    def add_pose(self, stamp: float, truth: Truth, tilt: tuple[float, float]) -> None:
        self._poses.add(stamp, (*truth, *tilt))
        then, last = self._last or (stamp, truth)
        self._last = stamp, truth
        if (jump := math.dist(truth[:3], last[:3])) <= _JUMP + _FASTEST * abs(stamp - then):
            return
        is_back = (
            self._before_jump is not None and math.dist(truth[:3], self._before_jump[:3]) < jump / 2
        )
        self._before_jump = last
        self._jumps_back = self._jumps_back + 1 if is_back else 0
        if self._jumps_back >= _JUMPS_BACK:
            self._warn(
                "two poses",
                f"true_pose alternates between two poses {jump:.1f} m apart, so two sources share "
                "its topic. In Gazebo, give OdometryPublisher an <odom_topic> of its own: by "
                "default it has DiffDrive's",
            )

    def add_image(self, image: Image) -> None:
        whole = 0 < 4 * image.width <= image.step and len(image.data) == image.height * image.step
        is_float32 = image.encoding == "32FC1" and not image.step % 4
        if is_float32 and whole and image.height:
            self._images.append(image)
            self.has_images = True
        else:
            self._warn("depth", "depth is ignored: send a depth camera's whole image, as 32FC1")

    def depth_images(self) -> Iterator[DepthImage]:
        """The images that the poses have caught up with."""
        while self._images and self._poses.newest is not None:
            stamp = seconds_of(self._images[0].header.stamp)
            if stamp > self._poses.newest and len(self._images) < _MAX_IMAGES:
                return
            image = self._images.popleft()
            if pose := self._poses.at(stamp, lengths=3, hold=0.0):
                yield DepthImage(image, self._field_deg, pose)
            else:
                self._warn("depth stamp", "depth is ignored: true_pose has no pose at its stamp")
