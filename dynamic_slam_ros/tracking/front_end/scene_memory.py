"""What the last frames and the map say about which parts of a new frame stand still."""

from dataclasses import dataclass

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import brief_kernel
from dynamic_slam_ros.support.stamps import SECOND
from dynamic_slam_ros.tracking.front_end.observation import Observation
from dynamic_slam_ros.tracking.front_end.static_scores import ScorePrior, tally
from dynamic_slam_ros.vision.alignment import Reference
from dynamic_slam_ros.vision.features import Features
from dynamic_slam_ros.vision.pyramid import build_pyramid, halve
from dynamic_slam_ros.vision.regions import dilated
from dynamic_slam_ros.vision.residuals import normalised_residuals, surface_gap
from dynamic_slam_ros.vision.warping import correspond, gather

_SNAPSHOT_INTERVAL = SECOND // 3  # long enough for slow motion to show
_BLURRING_SPEEDS, _MOST_BLUR_ALLOWANCE = (0.4, 1.0), 0.15  # rad/s; evidence
_SETTLING_TIME = 4.0  # seconds of stillness after which a thing counts as part of the scene
_SAME_THING = 0.12  # relative change of depth that a moving thing may show from frame to frame
_TEMPORAL_STIFFNESS = 0.5
_STILL_RESIDUAL = 0.3
_MAP_ALONE = 0.06
_MODEL_ERROR = 0.06  # metres
_MODEL_ANGLE = np.float32(0.15)  # the map blends views in which a point lay about this far away


@dataclass(frozen=True)
class PosedDepth:
    camera: Camera
    depth: Array
    world_from_camera: Array


@dataclass(frozen=True)
class Recollection:
    prior: ScorePrior
    still_seconds: Array  # per cluster
    verdict: Array | None  # `against_model` at the coarsest level


@dataclass(frozen=True)
class PastFrame:
    observation: Observation
    reference: Reference  # every pixel at full weight
    static: Array  # at working size
    still_seconds: Array  # at the coarsest level

    def static_reference(self) -> Reference:
        frame, weight = self.observation.frame, (~dilated(self.static < 0.5, 2)).astype(np.float32)
        return Reference(
            build_pyramid(frame.camera, self.observation.gray, frame.depth, weight),
            self.reference.body_from_camera,
        )


class SceneMemory:
    def __init__(self) -> None:
        self.previous: PastFrame | None = None
        self._snapshots: list[PastFrame] = []

    def remember(
        self, observation: Observation, pose: Array, static: Array, still_seconds: Array
    ) -> None:
        still_image = observation.clusters.paint(still_seconds, level=-1)
        self.previous = PastFrame(
            observation, Reference(observation.pyramid, pose.copy()), static, still_image
        )
        last = self._snapshots[-1].observation.frame.stamp if self._snapshots else None
        if last is None or abs(observation.frame.stamp - last) >= _SNAPSHOT_INTERVAL:
            self._snapshots = [*self._snapshots[-1:], self.previous]

    def forget(self) -> None:
        self.previous, self._snapshots = None, []

    def trust(self, features: Features) -> Array:
        """How static the last frame was where these features are, if it showed the same thing."""
        if self.previous is None:
            return np.ones(len(features))
        depth = features.points[:, 2]
        same = (
            np.abs(features.at(self.previous.observation.frame.depth) - depth) < _SAME_THING * depth
        )
        return np.where(same, features.at(self.previous.static), 1.0)

    def shift(self, new_from_old: Array) -> None:
        """Follow a correction of the world frame."""
        for past in {id(past): past for past in [self.previous, *self._snapshots] if past}.values():
            past.reference.body_from_camera[:] = new_from_old @ past.reference.body_from_camera

    def recall(
        self, observation: Observation, pose: Array, model: PosedDepth | None, excluded: Array
    ) -> Recollection:
        clusters, coarse = observation.clusters, observation.pyramid[-1]
        target, stiffness, push, off_map, still_seconds = np.zeros((5, clusters.count))
        if self.previous is not None:
            before = self.previous.reference
            index, depth = correspond(
                coarse.camera,
                coarse.depth,
                coarse.camera,
                se3.relative(before.body_from_camera, pose),
            )
            same = np.abs(gather(before.pyramid[-1].depth, index) - depth) < _SAME_THING * depth
            same &= index >= 0
            share = clusters.mean(same) + 1e-6
            target = clusters.mean(same * gather(halve(halve(self.previous.static)), index)) / share
            stiffness = _TEMPORAL_STIFFNESS * share

            motion, stillness = self._change_since_snapshot(observation, pose)
            push += 0.5 * np.minimum(_STILL_RESIDUAL * stillness - motion, 0.1)
            elapsed = min(
                abs(observation.frame.stamp - self.previous.observation.frame.stamp) / SECOND, 0.5
            )
            push += _blur_allowance(se3.separation(before.body_from_camera, pose)[1], elapsed)
            so_far = clusters.mean(same * gather(self.previous.still_seconds, index)) / share
            still_seconds = np.where(motion < _STILL_RESIDUAL * stillness, so_far + elapsed, 0.0)
        verdict = None
        if model is not None:
            verdict = against_model(coarse.camera, coarse.depth, pose, model)
            push += 0.15 * clusters.mean(verdict == 0)
            # The map keeps a person who stops from passing as scenery. On its own it is weak
            # evidence, since drift puts whole walls in its free space.
            was_moving = (1 - target) * stiffness / _TEMPORAL_STIFFNESS
            off_map = clusters.mean(verdict == 1) * np.maximum(was_moving, _MAP_ALONE)
        settled = still_seconds > _SETTLING_TIME
        return Recollection(
            ScorePrior(target, stiffness, push, off_map, settled, excluded), still_seconds, verdict
        )

    def _change_since_snapshot(self, observation: Observation, pose: Array) -> tuple[Array, Array]:
        """Per cluster: its summed misfit against a recent frame, and the share compared."""
        snapshot, samples = self._snapshots[0].reference, observation.samples[1]
        residuals = normalised_residuals(
            samples, snapshot.pyramid[1], se3.relative(snapshot.body_from_camera, pose)
        )
        labels = samples.at(observation.clusters.labels[1])
        seen, wrong, free = tally(labels, [residuals], observation.clusters.count)
        return wrong + free, seen + free


def _blur_allowance(turn: float, seconds: float) -> float:
    """In a fast turn, texture misfits whether it moves or not."""
    sharp, blurred = _BLURRING_SPEEDS
    share = (turn / max(seconds, 1e-3) - sharp) / (blurred - sharp)
    return _MOST_BLUR_ALLOWANCE * min(max(share, 0.0), 1.0)


def against_model(camera: Camera, depth: Array, pose: Array, model: PosedDepth) -> Array:
    """Per pixel: 0 on the map's surface, 1 in front of it, -1 behind it or off the map."""
    index, moved = correspond(
        camera, depth, model.camera, se3.relative(model.world_from_camera, pose)
    )
    return _verdict(gather(model.depth, index).ravel(), moved.ravel()).reshape(depth.shape)


@brief_kernel
def _verdict(model_depth: Array, depth: Array) -> Array:
    verdict = np.full(len(depth), -1, np.int8)
    for i in range(len(depth)):
        if model_depth[i] > 0:
            inverse_depth = 1 / depth[i]
            tolerance = max(
                surface_gap(inverse_depth, _MODEL_ANGLE), _MODEL_ERROR * inverse_depth**2
            )
            gap = (inverse_depth - 1 / model_depth[i]) / tolerance
            verdict[i] = 1 if gap > 1 else (0 if gap > -1 else -1)
    return verdict
