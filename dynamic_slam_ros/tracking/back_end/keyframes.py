"""The keyframes, their poses, and which of them are known to overlap."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.spool import Spooled
from dynamic_slam_ros.tracking.front_end.observation import Observation
from dynamic_slam_ros.vision.alignment import Reference
from dynamic_slam_ros.vision.features import detect
from dynamic_slam_ros.vision.pyramid import Pyramid, build_pyramid
from dynamic_slam_ros.vision.regions import dilated

_PROBE_SPACING = 16  # pixels
_MOVING_MARGIN = 4  # pixels; as far as the contrast filter spreads a moving thing


class Keyframe:
    """Its images wait on disk; only its features and probes stay in memory."""

    def __init__(
        self,
        stamp: int,
        camera: Camera,
        gray: Array,
        depth: Array,
        static: Array,
    ) -> None:
        self.stamp, self.camera = stamp, camera
        # Where little is static, corners are packed closer, or the place could not be recognised.
        cell = round(np.clip(8.0 * np.sqrt(static.mean() / 0.7), 4, 8))
        self.features = detect(camera, gray, depth * static, cell)
        self.gray = Spooled(gray)
        self.depth = Spooled(depth.astype(np.float16))
        self.static = Spooled(static)
        grid = np.zeros_like(static)
        grid[_PROBE_SPACING // 2 :: _PROBE_SPACING, _PROBE_SPACING // 2 :: _PROBE_SPACING] = True
        # A few static points that stand for the keyframe when views are compared.
        self.probes = camera.points(depth.astype(np.float32), grid & static)
        self.scene_depth = float(np.median(self.probes[:, 2])) if len(self.probes) else 2.0

    @staticmethod
    def of(observation: Observation, scores: Array) -> "Keyframe":
        frame = observation.frame
        static = ~dilated(scores < 0.5, _MOVING_MARGIN) & dilated(frame.depth > 0, 1)
        return Keyframe(frame.stamp, frame.camera, observation.gray, frame.depth, static)

    @property
    def pyramid(self) -> Pyramid:
        return _pyramid(self)

    def overlap(self, camera_from_keyframe: Array) -> float:
        """The share of the probes that another camera has in view."""
        return self.camera.share_in_view(camera_from_keyframe, self.probes)

    def usefulness(self, camera_from_keyframe: Array) -> float:
        """How much static scene it offers to a camera, less for a different viewpoint."""
        filled = len(self.probes) * _PROBE_SPACING**2 / (self.camera.width * self.camera.height)
        parallax = math.hypot(*camera_from_keyframe[:3, 3]) / self.scene_depth
        return self.overlap(camera_from_keyframe) * filled / (1 + 3.0 * parallax)


@lru_cache(maxsize=24)  # A pyramid is ten times the size of its keyframe.
def _pyramid(keyframe: Keyframe) -> Pyramid:
    depth, static = (image.read().astype(np.float32) for image in (keyframe.depth, keyframe.static))
    return build_pyramid(keyframe.camera, keyframe.gray.read(), depth, static)


@dataclass(frozen=True)
class Link:
    """A measured pose of one keyframe in an earlier one."""

    older: int
    newer: int
    older_from_newer: Array
    information: Array  # 6x6, over twists in the newer keyframe's frame

    @cached_property
    def distance(self) -> float:
        return math.hypot(*self.older_from_newer[:3, 3])

    @cached_property
    def deviation(self) -> float:
        """Metres, along the least certain axis."""
        return 1 / math.sqrt(self.information.diagonal()[:3].min() + 1e-9)


class KeyframeGraph:
    def __init__(self) -> None:
        self.keyframes: list[Keyframe] = []
        self.poses: Array = np.zeros((0, 4, 4))  # Replaced, never changed: other threads hold it.
        self.links: list[Link] = []
        self._neighbours: list[set[int]] = []

    def __len__(self) -> int:
        return len(self.keyframes)

    def add(self, keyframe: Keyframe, pose: Array) -> int:
        self.keyframes.append(keyframe)
        self.poses = np.concatenate([self.poses, pose[None]])
        self._neighbours.append(set())
        return len(self) - 1

    def link(self, link: Link) -> None:
        self.links.append(link)
        self._neighbours[link.older].add(link.newer)
        self._neighbours[link.newer].add(link.older)

    def copy(self) -> "KeyframeGraph":
        """A snapshot for another thread."""
        other = KeyframeGraph()
        other.keyframes, other.poses, other.links = [*self.keyframes], self.poses, [*self.links]
        other._neighbours = [set(neighbours) for neighbours in self._neighbours]
        return other

    def reference(self, index: int) -> Reference:
        return Reference(self.keyframes[index].pyramid, self.poses[index])

    def around(self, indices: Iterable[int]) -> set[int]:
        """These keyframes and those linked to them."""
        return {other for index in indices for other in (index, *self._neighbours[index])}

    def most_useful(
        self, candidates: Iterable[int], world_from_camera: Array, count: int
    ) -> list[int]:
        indices = np.array(sorted(candidates), int)
        relative = se3.inverse(world_from_camera) @ self.poses[indices]
        # Ranking by viewpoint first bounds the work however many keyframes there are.
        unlike = np.linalg.norm(relative[:, :3, 3], axis=1) + 2 * np.linalg.norm(
            relative[:, :3, 2] - (0, 0, 1), axis=1
        )
        likely = np.argsort(unlike, kind="stable")[: 3 * count]
        ranked = sorted(likely, key=lambda i: -self.keyframes[indices[i]].usefulness(relative[i]))
        return [int(indices[i]) for i in ranked[:count]]
