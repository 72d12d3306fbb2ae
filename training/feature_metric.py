"""Trains the feature-metric tracker end to end, on simulated rooms and on your recordings."""

import argparse
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np
import torch
from torch import Tensor

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.networks import rigid
from dynamic_slam_ros.networks.feature_metric import FeatureMetricNetwork, Terms
from dynamic_slam_ros.networks.images import Images, every, inverse_depth_of
from dynamic_slam_ros.networks.weight_files import store
from dynamic_slam_ros.simulation.lighting import spotlight
from dynamic_slam_ros.support.progress import progress
from training.clips import Clip, Still, object_clip, recorded_clips, room_clips
from training.command import Rng, minimise, parser_for, run, scaled

_ROOMS, _CLIPS_PER_ROOM, _OBJECTS = 300, 6, 500
_STEPS, _BATCH, _RATE = 4500, 6, 4e-3
_OBJECT_SHARE = 0.15
_GOOD_ENOUGH = 0.002  # of the scene's depth; a smaller error earns little


@dataclass(frozen=True)
class Pairs:
    source: Images
    target: Images
    target_from_source: Tensor


def draw_pairs(rng: Rng, clips: list[Clip], count: int, device: torch.device) -> Pairs:
    sources, targets, poses = [], [], []
    for index in rng.integers(len(clips), size=count):
        source, target = (clips[index][i] for i in rng.choice(len(clips[index]), 2, replace=False))
        if rng.random() < 0.5:
            source, target = _mirrored(source), _mirrored(target)
        is_spotlit = rng.random() < 0.45
        sources.append(_relit(rng, source, is_spotlit))
        targets.append(_relit(rng, target, is_spotlit))
        poses.append(se3.inverse(target.world_from_camera) @ source.world_from_camera)
    truth = torch.tensor(np.array(poses), dtype=torch.float32, device=device)
    return Pairs(Images.joined(sources).to(device), Images.joined(targets).to(device), truth)


def loss_of(network: FeatureMetricNetwork, pairs: Pairs, terms: Terms) -> Tensor:
    """The end-point error after each level, and the cross-entropy of the coarsest matches."""
    levels, truth = network.encoder(pairs.source, pairs.target), pairs.target_from_source
    initial = network.initial_pose(*levels[-1])
    source, target = (view.images for view in levels[-1])
    # Starts near the truth teach the finer levels before the coarse ones have learnt anything.
    jitter = 0.03 * torch.randn(len(truth), 6).to(truth)
    nearby = truth @ rigid.exp(jitter * (target.intrinsics[:, :1] / 16).reciprocal())
    is_close = end_point_error(source, initial.target_from_source, truth) < 0.08
    start = torch.where(is_close[:, None, None], initial.target_from_source, nearby)
    poses = [*network.align(levels, start, terms).poses, initial.target_from_source]
    errors = torch.stack([end_point_error(source, pose, truth) for pose in poses])
    matching = _matching_loss(initial.match_logits, source, target, truth)
    return torch.log1p(errors / _GOOD_ENOUGH).mean() + 0.3 * matching


def end_point_error(source: Images, pose: Tensor, truth: Tensor) -> Tensor:
    """(B,): the mean distance between where the two poses put a point, over the scene's depth."""
    distances = (rigid.transform(pose - truth, source.points()).square().sum(1) + 1e-12).sqrt()
    known = every(source.has_depth, 1)[:, 0]
    return (distances * known).sum(1) / (known.sum(1) + 1) * source.mean_inverse_depth.flatten()


def _matching_loss(logits: Tensor, source: Images, target: Images, truth: Tensor) -> Tensor:
    moved, pixels = rigid.transform(truth, source.points()), logits.shape[2]
    one_hot = torch.eye(pixels).to(logits).view(1, pixels, *target.gray.shape[2:])
    shares = target.look_up(one_hot.expand(len(logits), -1, -1, -1), moved).mT
    is_seen = target.look_up(target.inverse_depth, moved) < 1.25 * inverse_depth_of(moved)
    shares = shares * (every(source.has_depth, 1) * is_seen).mT
    return -(shares * logits.log_softmax(2)).sum() / (shares.sum() + 1)


def _mirrored(still: Still) -> Still:
    mirror = np.diag([-1.0, 1, 1, 1])
    camera = replace(still.camera, cx=still.camera.width - 1 - still.camera.cx)
    return Still(
        camera, still.gray[:, ::-1], still.depth[:, ::-1], still.world_from_camera @ mirror
    )


def _relit(rng: Rng, still: Still, is_spotlit: bool) -> Images:
    gray = still.gray.astype(np.float32)
    shading = cv2.resize(rng.normal(0, 0.1, (4, 5)).astype(np.float32), gray.shape[::-1])
    gain = np.exp(shading + rng.normal(0, 0.15))
    if is_spotlit:
        beam = spotlight(gray.shape, rng.uniform(0, 0.9, 2), *rng.uniform((0.1, 0.05), (0.4, 1.2)))
        gain *= rng.uniform(0.2, 0.9) + rng.uniform(0.3, 2) * beam
    gray = cv2.GaussianBlur(gray * gain, (5, 5), rng.uniform(0.1, 0.8))
    gray += rng.uniform(0, 2) * rng.standard_normal(gray.shape, np.float32)
    gray, depth = np.clip(gray, 0, 255).round(), still.depth.astype(np.float32)
    return Images.of(still.camera, gray, depth, np.ones_like(depth), gray.shape[::-1])


def _train(options: argparse.Namespace, rng: Rng) -> None:
    recorded = [clip for path in options.recordings for clip in recorded_clips(path)]
    count = scaled(_ROOMS, options.effort)
    rooms = [
        clip
        for _ in progress(range(count), "Simulating", count, "room")
        for clip in room_clips(rng, _CLIPS_PER_ROOM)
    ]
    objects = [object_clip(rng) for _ in range(scaled(_OBJECTS, options.effort))]
    network = FeatureMetricNetwork().to(options.device)

    def loss_of_batch() -> Tensor:
        clips = recorded if recorded and rng.random() < 0.5 else rooms
        clips = objects if rng.random() < _OBJECT_SHARE else clips
        pairs = draw_pairs(rng, clips, _BATCH, options.device)
        return loss_of(network, pairs, Terms(icp=rng.random() < 0.5))

    steps = scaled(_STEPS, options.effort)
    minimise("Tracker", network.parameters(), loss_of_batch, steps, _RATE)
    store(network, options.out / "feature_metric.safetensors")


def main() -> int:
    parser = parser_for("feature_metric", __doc__)
    parser.add_argument(
        "recordings", metavar="INPUT", nargs="*", type=Path, help="bags or folders with true poses"
    )
    return run(parser, _train)


if __name__ == "__main__":
    sys.exit(main())
