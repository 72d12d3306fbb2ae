"""The learned tracker for callers that work in NumPy."""

from pathlib import Path

import numpy as np
import torch

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.networks import weight_files
from dynamic_slam_ros.networks.feature_metric import FeatureMetricNetwork, Prior, Terms
from dynamic_slam_ros.networks.images import Images
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.vision.alignment import PoseBelief

_FINE_LEVELS = 2


class PairAligner:
    """Finds the (4, 4) pose between two `Images` with the feature-metric network."""

    def __init__(self, network: FeatureMetricNetwork) -> None:
        self._device = weight_files.best_device()
        self._network = network.to(self._device).eval()

    @staticmethod
    def load(weights: str = "") -> "PairAligner":
        """With the shipped weights unless others are named."""
        path = Path(weights) if weights else weight_files.SHIPPED / "feature_metric.safetensors"
        return PairAligner(weight_files.load(FeatureMetricNetwork(), path))

    @torch.inference_mode()
    def align(
        self,
        source: Images,
        target: Images,
        start: Array | None = None,
        is_close: bool = False,
        prior: PoseBelief | None = None,
        terms: Terms = Terms(),  # noqa: B008
    ) -> PoseBelief:
        """`target_from_source`. It finds its own `start` if need be, and trusts a close one."""
        levels = self._network.encoder(source.to(self._device), target.to(self._device))
        if start is None:
            pose = self._network.initial_pose(*levels[-1]).target_from_source
        else:
            pose = self._batch(start)
        pull = prior and Prior(self._batch(prior.pose), self._batch(prior.information))
        # The initial pose has already taken from the coarsest level what it has to give.
        count = _FINE_LEVELS if is_close else len(levels) - (start is None)
        found = self._network.align(levels[:count], pose, terms, pull)
        pose, information = (
            x[0].double().cpu().numpy() for x in (found.poses[0], found.information)
        )
        return PoseBelief(se3.renormalised(np.ascontiguousarray(pose)), information)

    def _batch(self, matrix: Array) -> torch.Tensor:
        return torch.tensor(matrix[None], dtype=torch.float32, device=self._device)
