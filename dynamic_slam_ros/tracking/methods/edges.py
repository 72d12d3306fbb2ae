"""The `edges` method: intensity-assisted ICP on foreground depth edges with static weights.

After Li and Lee, "RGB-D SLAM in Dynamic Environments Using Static Point Weighting" (2017). Unlike
there, the feature seed and the motion prior hold the directions that the edges leave free.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import brief_kernel, kernel
from dynamic_slam_ros.support.stamps import SECOND
from dynamic_slam_ros.tracking.methods.base import Method, Problem
from dynamic_slam_ros.tracking.methods.joint import JointMethod
from dynamic_slam_ros.tracking.methods.parameters import EdgeParameters
from dynamic_slam_ros.vision.alignment import PoseBelief, solve_step
from dynamic_slam_ros.vision.pyramid import Level

# The paper's values, which the kernels are compiled with
_OFFSET = 2  # pixels to the neighbours; the paper's 4 at twice the size
_BEHIND, _STEP = 0.015, 0.04  # shares of depth: at most behind a neighbour, at least across
_LEAST_PAIRS = 10
_SEARCH_RADIUS = 3  # pixels
_STATIC_FREEDOM, _MATCH_FREEDOM = 10.0, 5.0  # of the Student-t weights
_NO_PARTNER = 1.0  # metres


@dataclass(frozen=True)
class Edges:
    level: Level
    points: Array  # (N, 4): x, y, z and contrast
    index: Array  # (H, W) into them, or -1

    @staticmethod
    def of(level: Level, allowed: Array) -> "Edges":
        mask = foreground_edges(level.depth) & allowed
        v, u = np.divmod(np.flatnonzero(mask), mask.shape[1])
        points = np.column_stack([level.camera.lift(u, v, level.depth[v, u]), level.contrast[v, u]])
        index = np.full(mask.shape, -1, np.int32)
        index[v, u] = np.arange(len(points))
        return Edges(level, points, index)

    def are_of(self, level: Level) -> bool:
        """By content, since another thread may have built the keyframe's pyramid anew."""
        own = self.level
        return np.array_equal(own.depth, level.depth) and np.array_equal(own.weight, level.weight)

    def partners(self, points: Array, own_from_points: Array, spread: Array) -> tuple[Array, Array]:
        """`points` in this frame, and the best edge point for each; its z is 0 for none."""
        intrinsics = self.level.camera.intrinsics
        return _partners(points, own_from_points, spread, self.points, self.index, intrinsics)


class EdgeMethod(Method):
    """Registers the keyframe's depth edges to the frame's (Eq. 12 to 15)."""

    def __init__(self, parameters: EdgeParameters | None = None) -> None:
        self._parameters = parameters or EdgeParameters()
        self._rng = np.random.default_rng(0)
        self._source: Edges | None = None
        self._first_weights = np.zeros(0)
        self._source_stamp = 0  # of the frame before the first that was aligned to it

    def locate(self, problem: Problem) -> PoseBelief:
        found = self._by_edges(problem)
        if found is None or np.trace(found.covariance[:3, :3]) > self._parameters.most_deviation**2:
            return JointMethod().locate(problem)
        return found

    def _by_edges(self, problem: Problem) -> PoseBelief | None:
        keyframe, observation = problem.references[0], problem.observation
        source = self._edges_of(problem)
        target = Edges.of(
            observation.pyramid[0], observation.clusters.paint(problem.scores.allowed[:-1]) > 0
        )
        if min(len(source.points), len(target.points)) < self._parameters.drawn_points:
            return None
        camera_from_keyframe = se3.relative(problem.start, keyframe.body_from_camera)
        age = abs(observation.frame.stamp - self._source_stamp) / SECOND
        share = 0.5 / (1 + age / self._parameters.keyframe_interval)  # Eq. 9 and 10
        static = share * self._first_weights + (1 - share) * static_weights(
            source, target, camera_from_keyframe
        )
        return self._register(source, target, static, problem)

    def _edges_of(self, problem: Problem) -> Edges:
        """The keyframe's edges, weighted at first against the keyframe beside it."""
        references = problem.references
        level = references[0].pyramid[0]
        if self._source is None or not self._source.are_of(level):
            self._source = Edges.of(level, level.weight > 0)
            before = problem.previous.observation if problem.previous else problem.observation
            self._source_stamp = before.frame.stamp
            other = references[-1]
            other_edges = Edges.of(other.pyramid[0], other.pyramid[0].depth > 0)
            other_from_keyframe = (
                se3.inverse(other.body_from_camera) @ references[0].body_from_camera
            )
            self._first_weights = static_weights(self._source, other_edges, other_from_keyframe)
        return self._source

    def _register(
        self, source: Edges, target: Edges, static: Array, problem: Problem
    ) -> PoseBelief:
        spread = np.array([0.0, 0.15, 0.02])  # median and deviation of contrast; metres
        poses, world_from_keyframe = [problem.start], problem.references[0].body_from_camera
        for drawn in self._rng.integers(
            len(source.points), size=(self._parameters.iterations, self._parameters.drawn_points)
        ):
            camera_from_keyframe = se3.relative(poses[-1], world_from_keyframe)
            pairs = target.partners(source.points.take(drawn, 0), camera_from_keyframe, spread)
            system = _normal_equations(*pairs, static[drawn], spread)
            poses.append(se3.stepped(poses[-1], solve_step(system, poses[-1], problem.priors)))
        # Each iteration sees other points, so the mean of the last ones is steadier than the last.
        mean = np.mean(
            [
                se3.between(poses[-1], other)
                for other in poses[-self._parameters.averaged_iterations :]
            ],
            axis=0,
        )
        return PoseBelief(se3.stepped(poses[-1], mean), system[:6, :6])


@kernel
def foreground_edges(depth: Array) -> Array:
    """Pixels on the near side of a step in depth (Eq. 5 and 6). A hole is no step."""
    mask, zero = np.zeros(depth.shape, np.bool_), np.float32(0)
    for v in range(_OFFSET, depth.shape[0] - _OFFSET):
        above, here, below = depth[v - _OFFSET, _OFFSET:], depth[v], depth[v + _OFFSET, _OFFSET:]
        for u in range(depth.shape[1] - 2 * _OFFSET):
            z = here[u + _OFFSET]
            up = z - above[u] if above[u] > 0 else zero
            down = z - below[u] if below[u] > 0 else zero
            left = z - here[u] if here[u] > 0 else zero
            right = z - here[u + 2 * _OFFSET] if here[u + 2 * _OFFSET] > 0 else zero
            is_step = (z > 0) & (max(abs(up - down), abs(left - right)) > _STEP * z)
            mask[v, u + _OFFSET] = is_step & (max(up, down, left, right) < _BEHIND * z)
    return mask


def static_weights(source: Edges, target: Edges, target_from_source: Array) -> Array:
    """Per source point, from its distance to its partner, less the camera's motion (Eq. 7, 8)."""
    moved, partners = target.partners(source.points, target_from_source, np.array([0.0, 1.0, 0.02]))
    found = partners[:, 2] > 0
    distances = np.where(found, np.linalg.norm((moved - partners)[:, :3], axis=1), _NO_PARTNER)
    deviation = 1.4826 * np.median(distances[found]) if found.any() else _NO_PARTNER
    return _student(distances / max(deviation, 1e-3), _STATIC_FREEDOM)


@brief_kernel
def _student(error: Any, freedom: float) -> Any:
    return (freedom + 1) / (freedom + error**2)


@brief_kernel
def _median_and_deviation(values: Array) -> tuple[float, float]:
    middle = np.median(values)
    return middle, max(1.4826 * np.median(np.abs(values - middle)), 1e-3)


@brief_kernel
def _normal_equations(moved: Array, partners: Array, static: Array, spread: Array) -> Array:
    """The 7x7 sum [J r]ᵀ[J r] of the pairs' distances. Updates `spread` from them."""
    system, found = np.zeros((7, 7)), np.flatnonzero(partners[:, 2] > 0)
    if len(found) < _LEAST_PAIRS:
        return system
    changes, distances = np.empty(len(found)), np.zeros(len(found))
    for k, i in enumerate(found):
        changes[k] = moved[i, 3] - partners[i, 3]
        for axis in range(3):
            distances[k] += (moved[i, axis] - partners[i, axis]) ** 2
        distances[k] = np.sqrt(distances[k])
    middle, deviation = _median_and_deviation(changes)
    usual, scatter = _median_and_deviation(distances)
    spread[0], spread[1], spread[2] = middle, deviation, usual + scatter
    for k, i in enumerate(found):
        weight = static[i] * _student((changes[k] - middle) / deviation, _MATCH_FREEDOM)
        weight *= _student(max(distances[k] - usual, 0) / scatter, _MATCH_FREEDOM) / spread[2] ** 2
        x, y, z = moved[i, 0], moved[i, 1], moved[i, 2]
        for row in (
            (1.0, 0.0, 0.0, 0.0, z, -y, partners[i, 0] - x),
            (0.0, 1.0, 0.0, -z, 0.0, x, partners[i, 1] - y),
            (0.0, 0.0, 1.0, y, -x, 0.0, partners[i, 2] - z),
        ):
            for a in range(7):
                for b in range(7):
                    system[a, b] += weight * row[a] * row[b]
    return system


@brief_kernel
def _partners(
    points: Array, pose: Array, spread: Array, known: Array, index: Array, intrinsics: Array
) -> tuple[Array, Array]:
    moved, partners = points.copy(), np.zeros(points.shape)
    fx, fy, cx, cy = intrinsics[0], intrinsics[1], intrinsics[2], intrinsics[3]
    for i in range(len(points)):
        x, y, z = se3.move(pose, points[i, 0], points[i, 1], points[i, 2])
        moved[i, 0], moved[i, 1], moved[i, 2] = x, y, z
        z = max(z, 1e-2)
        column, row, least = round(x / z * fx + cx), round(y / z * fy + cy), 1e30
        for v in range(max(row - _SEARCH_RADIUS, 0), min(row + _SEARCH_RADIUS + 1, index.shape[0])):
            for u in range(
                max(column - _SEARCH_RADIUS, 0), min(column + _SEARCH_RADIUS + 1, index.shape[1])
            ):
                j = index[v, u]
                if j < 0:
                    continue
                distance2 = (known[j, 0] - x) ** 2 + (known[j, 1] - y) ** 2 + (known[j, 2] - z) ** 2
                change = (points[i, 3] - known[j, 3] - spread[0]) / spread[1]
                cost = (_MATCH_FREEDOM + change**2) * (_MATCH_FREEDOM + distance2 / spread[2] ** 2)
                if cost < least:
                    least = cost
                    for k in range(4):
                        partners[i, k] = known[j, k]
    return moved, partners
