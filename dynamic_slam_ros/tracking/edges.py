"""The `edges` method: intensity-assisted ICP on foreground depth edges with static weights.

After Li and Lee, "RGB-D SLAM in Dynamic Environments Using Static Point Weighting" (2017).
"""

from dataclasses import dataclass

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.alignment import PoseBelief, Reference, solve_step
from dynamic_slam_ros.geometry.pyramid import CONTRAST, WEIGHT, Level
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import kernel
from dynamic_slam_ros.tracking.method import Method, Problem

_OFFSET = 2  # pixels to the neighbours; the paper's 4 at twice the size
_BEHIND, _STEP = 0.015, 0.04  # shares of depth: at most behind a neighbour, at least across
_ITERATIONS, _DRAWN, _AVERAGED = 16, 120, 8
_SEARCH_RADIUS = 3  # pixels
_STATIC_FREEDOM, _MATCH_FREEDOM = 10.0, 5.0  # of the Student-t weights
_NO_PARTNER = 1.0  # metres
_KEYFRAME_FRAMES = 5  # over which the weights from the keyframe before lose their say


@dataclass(frozen=True)
class Edges:
    level: Level
    mask: Array
    points: Array  # (N, 3)
    contrast: Array

    @staticmethod
    def of(level: Level, allowed: Array) -> "Edges":
        mask = foreground_edges(level.depth) & allowed
        points = level.camera.points(level.depth, mask)
        return Edges(level, mask, points, level.maps[..., CONTRAST][mask])

    def partners(self, points: Array, contrast: Array, spread: Array) -> Array:
        """Rows of (x, y, z, contrast) of each point's best edge pixel; z is 0 for none."""
        level = self.level
        return _partners(
            points, contrast, spread, self.mask, level.depth, level.maps, level.camera.intrinsics
        )


class EdgeMethod(Method):
    def __init__(self) -> None:
        self._rng = np.random.default_rng(0)
        self._source: Edges | None = None
        self._first_weights = np.zeros(0)
        self._age = 0

    def locate(self, problem: Problem) -> PoseBelief:
        keyframe, observation = problem.references[0], problem.observation
        source = self._edges_of(problem.references)
        target = Edges.of(
            observation.pyramid[0], observation.clusters.paint(problem.scores.allowed[:-1]) > 0
        )
        if min(len(source.points), len(target.points)) < _DRAWN:
            return PoseBelief(problem.start, np.zeros((6, 6)))
        camera_from_keyframe = se3.inverse(problem.start) @ keyframe.body_from_camera
        self._age += 1
        share = 0.5 * _KEYFRAME_FRAMES / (_KEYFRAME_FRAMES + self._age)
        static = share * self._first_weights + (1 - share) * static_weights(
            source, target, camera_from_keyframe
        )
        found = self._register(source, target, static, camera_from_keyframe)
        pose = keyframe.body_from_camera @ se3.inverse(found.pose)
        # Few edges, or ones that all run one way, leave directions free; the prior holds those.
        step = solve_step(np.pad(found.information, (0, 1)), pose, [problem.prior])
        return PoseBelief(se3.renormalised(pose @ se3.exp(step)), found.information)

    def _edges_of(self, references: list[Reference]) -> Edges:
        """The keyframe's edges, weighted at first against the keyframe beside it."""
        level = references[0].pyramid[0]
        if self._source is None or self._source.level is not level:
            self._source, self._age = Edges.of(level, level.maps[..., WEIGHT] > 0), 0
            other = references[-1]
            other_edges = Edges.of(other.pyramid[0], other.pyramid[0].depth > 0)
            other_from_keyframe = (
                se3.inverse(other.body_from_camera) @ references[0].body_from_camera
            )
            self._first_weights = static_weights(self._source, other_edges, other_from_keyframe)
        return self._source

    def _register(self, source: Edges, target: Edges, static: Array, pose: Array) -> PoseBelief:
        """`pose` is a `target_from_source`; the information is for twists in the target's frame."""
        # Median and deviation of contrast; deviation in metres.
        spread = np.array([0.0, 0.15, 0.02])
        poses, information = [], np.zeros((6, 6))
        for drawn in self._rng.integers(len(source.points), size=(_ITERATIONS, _DRAWN)):
            moved = se3.transform(pose, source.points[drawn])
            partners = target.partners(moved, source.contrast[drawn], spread)
            found = partners[:, 2] > 0
            if np.count_nonzero(found) >= 10:
                drawn, moved, partners = drawn[found], moved[found], partners[found]
                changes = source.contrast[drawn] - partners[:, 3]
                distances = np.linalg.norm(moved - partners[:, :3], axis=1)
                middle, deviation = _median_and_deviation(changes)
                usual, scatter = _median_and_deviation(distances)
                weights = static[drawn] * _student((changes - middle) / deviation, _MATCH_FREEDOM)
                weights *= _student(np.maximum(distances - usual, 0) / scatter, _MATCH_FREEDOM)
                pose = se3.fit(moved, partners[:, :3], weights) @ pose
                spread = np.array([middle, deviation, usual + scatter])
                information = _information(moved, weights / spread[2] ** 2)
            poses.append(pose)
        # Each iteration sees other points, so the mean of the last ones is steadier than the last.
        mean = np.mean([se3.between(pose, other) for other in poses[-_AVERAGED:]], axis=0)
        return PoseBelief(pose @ se3.exp(mean), information)


def foreground_edges(depth: Array) -> Array:
    """Pixels on the near side of a step in depth. A neighbour without depth says nothing."""
    padded, (height, width) = np.pad(depth, _OFFSET), depth.shape
    shifts = ((0, 1), (2, 1), (1, 0), (1, 2))
    around = (padded[v * _OFFSET :, u * _OFFSET :][:height, :width] for v, u in shifts)
    up, down, left, right = (np.where(other > 0, depth - other, 0) for other in around)
    is_in_front = np.maximum(np.maximum(up, down), np.maximum(left, right)) < _BEHIND * depth
    return is_in_front & (np.maximum(np.abs(up - down), np.abs(left - right)) > _STEP * depth)


def static_weights(source: Edges, target: Edges, target_from_source: Array) -> Array:
    """Per source point, from how far it lies from its partner with the camera's motion undone."""
    moved = se3.transform(target_from_source, source.points)
    partners = target.partners(moved, source.contrast, np.array([0.0, 1.0, 0.02]))
    found = partners[:, 2] > 0
    distances = np.where(found, np.linalg.norm(moved - partners[:, :3], axis=1), _NO_PARTNER)
    deviation = 1.4826 * np.median(distances[found]) if found.any() else _NO_PARTNER
    return _student(distances / max(deviation, 1e-3), _STATIC_FREEDOM)


def _student(errors: Array, freedom: float) -> Array:
    return (freedom + 1) / (freedom + errors**2)


def _median_and_deviation(values: Array) -> tuple[float, float]:
    middle = np.sort(values)[len(values) // 2]
    return float(middle), max(
        1.4826 * float(np.sort(np.abs(values - middle))[len(values) // 2]), 1e-3
    )


def _information(points: Array, weights: Array) -> Array:
    lever, second_moment = se3.skew(weights @ points), (points.T * weights) @ points
    turning = np.trace(second_moment) * np.eye(3) - second_moment
    return np.block([[weights.sum() * np.eye(3), -lever], [lever, turning]])


@kernel
def _partners(
    points: Array,
    contrast: Array,
    spread: Array,
    mask: Array,
    depth: Array,
    maps: Array,
    intrinsics: Array,
) -> Array:
    partners = np.zeros((len(points), 4))
    fx, fy, cx, cy = intrinsics[0], intrinsics[1], intrinsics[2], intrinsics[3]
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], max(points[i, 2], 1e-2)
        column, row, least = round(x / z * fx + cx), round(y / z * fy + cy), 1e30
        for v in range(max(row - _SEARCH_RADIUS, 0), min(row + _SEARCH_RADIUS + 1, mask.shape[0])):
            for u in range(
                max(column - _SEARCH_RADIUS, 0), min(column + _SEARCH_RADIUS + 1, mask.shape[1])
            ):
                if not mask[v, u]:
                    continue
                seen_z = np.float64(depth[v, u])
                seen = (
                    (u - cx) / fx * seen_z,
                    (v - cy) / fy * seen_z,
                    seen_z,
                    np.float64(maps[v, u, CONTRAST]),
                )
                distance2 = (seen[0] - x) ** 2 + (seen[1] - y) ** 2 + (seen[2] - z) ** 2
                change = (contrast[i] - seen[3] - spread[0]) / spread[1]
                cost = (_MATCH_FREEDOM + change**2) * (_MATCH_FREEDOM + distance2 / spread[2] ** 2)
                if cost < least:
                    least = cost
                    for k in range(4):
                        partners[i, k] = seen[k]
    return partners
