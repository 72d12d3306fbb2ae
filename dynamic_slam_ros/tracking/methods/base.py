"""What a tracking method is given and must give back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.tracking.front_end.observation import Observation
from dynamic_slam_ros.tracking.front_end.scene_memory import PastFrame
from dynamic_slam_ros.tracking.front_end.seeding import Seed
from dynamic_slam_ros.tracking.front_end.static_scores import StaticScores
from dynamic_slam_ros.values.frame import Frame
from dynamic_slam_ros.vision.alignment import PoseBelief, Reference


@dataclass(frozen=True)
class Problem:
    """One frame to be aligned, with all that the front end knows of it. Poses are (4, 4)."""

    observation: Observation
    references: list[Reference]  # keyframes, the most useful first
    previous: PastFrame | None
    start: Array  # world_from_camera, from features or else from the prior
    prior: PoseBelief
    scores: StaticScores  # already solved at `start`
    seed: Seed | None  # what features made of it

    @property
    def priors(self) -> list[PoseBelief]:
        """For a method whose own evidence can leave directions free: these hold them."""
        return [self.prior, *([self.seed.belief] if self.seed else [])]


class Method(ABC):
    """A way to align a frame to its keyframes. `METHODS` names those that the settings offer."""

    def guess(self, frame: Frame, previous: PastFrame, prior: PoseBelief) -> PoseBelief | None:
        """`world_from_camera` where features give no sure seed, if it can do without one."""
        return None

    @abstractmethod
    def locate(self, problem: Problem) -> PoseBelief:
        """`world_from_camera`, with the information that the images alone give about it."""
