"""What a tracking method is given and must give back."""

from dataclasses import dataclass
from typing import Protocol

from dynamic_slam_ros.geometry.alignment import PoseBelief, Reference
from dynamic_slam_ros.geometry.consensus import Matches
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.tracking.observation import Observation
from dynamic_slam_ros.tracking.scene_memory import PastFrame
from dynamic_slam_ros.tracking.static_scores import StaticScores


@dataclass(frozen=True)
class Problem:
    observation: Observation
    references: list[Reference]  # keyframes, the most useful first
    previous: PastFrame | None
    start: Array  # world_from_camera, from features or else from the prior
    is_seeded: bool  # whether it is from features
    prior: PoseBelief
    scores: StaticScores  # already solved at `start`
    strays: Matches | None  # with the previous frame, which the camera's motion does not explain


class Method(Protocol):
    def locate(self, problem: Problem) -> PoseBelief:
        """`world_from_camera`, with the information that the images alone give about it."""
