"""Locates one frame against its keyframes, and says how well that went."""

from dataclasses import dataclass

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.alignment import PoseBelief, Reference
from dynamic_slam_ros.geometry.pyramid import halve
from dynamic_slam_ros.geometry.regions import fill_holes, resize_labels
from dynamic_slam_ros.geometry.residuals import misfit
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.tracking.foreground import Foreground, with_foreground
from dynamic_slam_ros.tracking.method import Method, Problem
from dynamic_slam_ros.tracking.observation import Observation
from dynamic_slam_ros.tracking.scene_memory import PosedDepth, Recollection, SceneMemory
from dynamic_slam_ros.tracking.seeding import Seed
from dynamic_slam_ros.tracking.static_scores import StaticScores


@dataclass(frozen=True)
class Fix:
    belief: PoseBelief  # from the images and the prior together
    cautious: PoseBelief  # the same without the foreground
    static: Array  # (H, W) float32
    still_seconds: Array  # per cluster
    foreground_moves: bool
    agreeing: float  # share of the image that is static and fits a reference
    covered: float  # share of the static samples that the best reference shows


def locate(
    method: Method,
    observation: Observation,
    references: list[Reference],
    memory: SceneMemory,
    prediction: PoseBelief,
    seed: Seed | None,
    model: PosedDepth | None,
    excluded: Array | None,
    foreground: Foreground,
) -> Fix:
    """`excluded` marks the pixels of classes that are never mapped."""
    start, prior = prediction.pose, prediction
    if seed is not None:
        # A prior that the features contradict gives way: a wheel slipped, or the camera jerked.
        start = seed.belief.pose
        prior = PoseBelief(prediction.pose, prediction.information / max(1.0, seed.surprise / 6))
    clusters = observation.clusters
    barred = np.zeros(clusters.count, bool)
    if excluded is not None:
        barred = clusters.mean(halve(halve(excluded.astype(np.float32)))) > 0.5
    recollection = memory.recall(observation, start, model, barred)
    scores = StaticScores(observation, recollection.prior)
    in_front = np.append(clusters.mean(observation.pyramid[-1].depth) < foreground.depth, False)
    scores.admitted = (~in_front).astype(np.float32)
    scores.update(1, _misfits(observation, references, start), start)

    strays = None if seed is None else seed.strays
    seen = method.locate(
        Problem(observation, references, memory.previous, start, prior, scores, strays)
    )
    belief = cautious = PoseBelief(seen.pose, seen.information + prior.information)
    scores.admitted = 1.0
    joined = (
        with_foreground(observation, references, scores, in_front, cautious)
        if foreground.depth
        else cautious
    )
    is_contradicted = joined is None
    if joined is not None and not foreground.is_suspect:
        belief = joined

    misfits = _misfits(observation, references, belief.pose)
    scores.update(1, misfits, belief.pose)
    static = _static_image(observation, scores.scores[:-1], recollection)
    if excluded is not None:
        static[excluded] = 0
    if is_contradicted or foreground.is_suspect:
        scores.admitted = (~in_front).astype(np.float32)
    on_static = np.stack(misfits)[:, scores.weights(1) > 0.25]
    compared = (on_static >= 0) & (on_static <= 1)
    return Fix(
        belief,
        cautious,
        static,
        recollection.still_seconds,
        is_contradicted,
        agreeing=np.count_nonzero((compared & (on_static < 0.5)).any(axis=0)) / (static.size / 16),
        covered=np.count_nonzero(compared, axis=1).max() / max(on_static.shape[1], 1),
    )


def _misfits(observation: Observation, references: list[Reference], pose: Array) -> list[Array]:
    return [
        misfit(
            observation.samples[1],
            reference.pyramid[1],
            se3.inverse(reference.body_from_camera) @ pose,
        )
        for reference in references
    ]


def _static_image(observation: Observation, scores: Array, recollection: Recollection) -> Array:
    """Scores per pixel; a pixel without depth takes that of the nearest with."""
    clusters = observation.clusters
    static, coarse = clusters.paint(scores), clusters.paint(scores, level=-1)
    if recollection.verdict is not None:
        # A cluster can hold both a foot and the floor; the map knows which part is floor.
        mixed = clusters.mean(recollection.verdict == 1) > 0.05
        floor = (recollection.verdict == 0) & (clusters.paint(mixed, level=-1) > 0)
        coarse[floor] = 1
        same_cluster = resize_labels(clusters.labels[-1], static.shape) == clusters.labels[0]
        static[resize_labels(floor.view(np.uint8), static.shape).view(bool) & same_cluster] = 1
    filled = resize_labels(fill_holes(coarse, observation.pyramid[-1].depth > 0), static.shape)
    np.copyto(static, filled, where=observation.frame.depth == 0)
    return static
