"""The default method: StaticFusion's joint pose and scores, with RigidFusion's second motion.

Pose and scores are solved in turn, as for Eq. 1 of Scona et al. (2018), but against keyframes
instead of a rendered map. The second motion is that of Long et al. (2021, Eq. 1); here it gets one
Gauss-Newton step per iteration, and can only speak against a cluster's standing still.
"""

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.tracking.front_end.scene_memory import PastFrame
from dynamic_slam_ros.tracking.front_end.seeding import belief_of
from dynamic_slam_ros.tracking.methods.base import Method, Problem
from dynamic_slam_ros.tracking.methods.parameters import JointParameters
from dynamic_slam_ros.vision.alignment import (
    PoseBelief,
    Reference,
    Weighting,
    align,
    gauss_newton_step,
)
from dynamic_slam_ros.vision.consensus import find_consensus
from dynamic_slam_ros.vision.residuals import normalised_residuals


class JointMethod(Method):
    """Dense alignment that solves the static scores as it goes."""

    def __init__(self, parameters: JointParameters | None = None) -> None:
        self._parameters = parameters or JointParameters()

    def locate(self, problem: Problem) -> PoseBelief:
        weighting: Weighting = problem.scores
        if problem.previous is not None and (
            rival := _rival_prior(problem, problem.previous, self._parameters)
        ):
            weighting = _TwoMotions(problem, problem.previous, rival)
        samples = problem.observation.samples
        result = align(samples, weighting, problem.references, problem.start, [problem.prior])
        return PoseBelief(result.pose, result.information)


class _TwoMotions:
    """Refines a moving body's motion beside the camera's; each cluster leans to the better fit."""

    def __init__(self, problem: Problem, previous: PastFrame, prior: PoseBelief) -> None:
        self._scores = problem.scores
        self._samples = problem.observation.samples[1]
        self._previous = previous.reference
        self._prior = prior
        self._previous_from_current = prior.pose  # for points of the moving body
        self._weigh_up(problem.start)

    def weights(self, level: int) -> Array:
        return self._scores.weights(level)

    def update(self, level: int, residuals: list[Array], pose: Array) -> None:
        if level == 1:
            self._weigh_up(pose)
        self._scores.update(level, residuals, pose)

    def _weigh_up(self, world_from_camera: Array) -> None:
        scores, image = self._scores, self._previous.pyramid[1]
        moving = (1 - scores.scores).take(scores.labels[1])
        references = [Reference(self._previous.pyramid, np.eye(4))]
        step = gauss_newton_step(
            self._samples, moving, references, 1, self._previous_from_current, [self._prior]
        )
        self._previous_from_current = step.pose
        static_motion = se3.relative(self._previous.body_from_camera, world_from_camera)
        as_moving, as_static = (
            step.residuals[0],
            normalised_residuals(self._samples, image, static_motion),
        )
        both = (as_moving >= 0) & (as_static >= 0)
        gain = np.where(both, np.minimum(as_static, 1) - np.minimum(as_moving, 1), 0)
        # Only against standing still: fitting the rival badly does not make a person static.
        scores.rival_evidence = -2.0 * np.maximum(scores.mean(1, gain), 0)


def _rival_prior(
    problem: Problem, previous: PastFrame, parameters: JointParameters
) -> PoseBelief | None:
    """`previous_from_current` of a moving body: the gripper's, unless features show another."""
    gripper_before = previous.observation.frame.robot.camera_from_gripper
    gripper_now = problem.observation.frame.robot.camera_from_gripper
    world_from_previous = previous.reference.body_from_camera
    held = None
    if gripper_before is not None and gripper_now is not None:
        information = np.diag(np.repeat(parameters.gripper_noise, 3) ** -2)
        held = PoseBelief(gripper_before @ se3.inverse(gripper_now), information)
    strays = problem.seed.strays if problem.seed else None
    if strays is None or len(strays) < 2 * parameters.least_rival_inliers:
        return held
    found = find_consensus(strays, trials=20)
    if found is None or found.count < max(parameters.least_rival_inliers, len(strays) // 3):
        return held
    if (
        held
        and np.count_nonzero(strays.agreement(world_from_previous @ held.pose)) > found.count / 2
    ):
        return held
    return PoseBelief(se3.relative(world_from_previous, found.pose), belief_of(found).information)
