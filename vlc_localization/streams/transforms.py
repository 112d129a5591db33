"""Where the robot's sensors sit on its base, from TF."""

import math
from typing import Any

import numpy as np

from ..model.types import Array
from .messages import rotation_of, seconds_of, vector_of

_MAX_LINKS = 10_000
_LONGEST_MOUNT = 20.0  # m
_IDENTITY = np.eye(4)


class Transforms:
    """A minimal TF tree, for bags and nodes alike. A link on `/tf` has only its newest value."""

    def __init__(self, base_frame: str) -> None:
        self._base_frame = base_frame.lstrip("/")
        self._links: dict[str, tuple[str, Array]] = {}  # child: its parent, and its pose in that
        self._moving: dict[str, float] = {}  # child: the stamp of its newest value
        self._mounts: dict[str, Array | None] = {}

    def add(self, message: Any, static: bool) -> bool:
        """Take a `TFMessage`, and say whether all of it was usable."""
        usable = True
        for link in message.transforms:
            rotation, child = rotation_of(link.transform.rotation), link.child_frame_id.lstrip("/")
            matrix = np.eye(4)
            matrix[:3, 3] = vector_of(link.transform.translation)
            if rotation is None or not np.isfinite(matrix).all() or len(self._links) > _MAX_LINKS:
                usable = False
                continue
            matrix[:3, :3] = rotation
            self._links[child] = link.header.frame_id.lstrip("/"), matrix
            if static:
                self._moving.pop(child, None)
            else:
                self._moving[child] = seconds_of(link.header.stamp)
        self._mounts.clear()
        return usable

    def mount_of(self, frame_id: str) -> Array | None:
        """A frame's pose (4, 4) on the base; None if no links on the robot join the two."""
        frame_id = frame_id.lstrip("/")
        if frame_id in ("", self._base_frame):
            return _IDENTITY
        if frame_id not in self._mounts:
            if len(self._mounts) > 100:
                self._mounts.clear()
            mount = self._between(self._base_frame, frame_id, through_world=False)
            near = mount is not None and np.abs(mount[:3, 3]).max() <= _LONGEST_MOUNT
            self._mounts[frame_id] = mount if near else None
        return self._mounts[frame_id]

    def base_in(self, frame_id: str) -> tuple[Array, float] | None:
        """The base's pose (4, 4) in a frame such as `odom`, and the stamp of that pose."""
        base = self._between(frame_id.lstrip("/"), self._base_frame, through_world=True)
        *_, top = self._in_ancestors(self._base_frame, moving_too=False)
        return None if base is None else (base, self._moving.get(top, math.inf))

    def _between(self, origin: str, frame_id: str, through_world: bool) -> Array | None:
        of_origin = self._in_ancestors(origin, moving_too=through_world)
        of_frame = self._in_ancestors(frame_id, moving_too=True)
        common = next((name for name in of_frame if name in of_origin), None)
        return None if common is None else np.linalg.solve(of_origin[common], of_frame[common])

    def _in_ancestors(self, frame_id: str, moving_too: bool) -> dict[str, Array]:
        """A frame's pose (4, 4) in itself and in each ancestor, nearest first.

        Unless `moving_too`, it stops at a moving link. Above the base, that leaves the robot.
        """
        found, matrix = {frame_id: _IDENTITY}, _IDENTITY
        while frame_id in self._links and (moving_too or frame_id not in self._moving):
            frame_id, link = self._links[frame_id]
            if frame_id in found:
                break
            found[frame_id] = matrix = link @ matrix
        return found
