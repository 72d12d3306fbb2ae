"""Keeps each object's completed mesh up with what has been fused, beside fusion."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass

from dynamic_slam_ros.mapping.completing import complete
from dynamic_slam_ros.mapping.object_model import Completion, ObjectModel, ShapeStatus
from dynamic_slam_ros.networks.completion_network import Evidence
from dynamic_slam_ros.networks.shape_library import ShapeLibrary
from dynamic_slam_ros.support.progress import progress
from dynamic_slam_ros.support.worker import Worker
from dynamic_slam_ros.vision.depth_view import DepthView

_Job = Callable[[], tuple[ObjectModel, Completion]]


@dataclass(frozen=True)
class _Basis:
    """What a completion was made from."""

    class_name: str
    depth_views: list[DepthView]
    views: float


class Completer:
    """Completes one object at a time with its class's shape prior, on a thread of its own."""

    def __init__(self, library: ShapeLibrary) -> None:
        self._library = library
        self._worker: Worker[tuple[ObjectModel, Completion]] = Worker(lag=None, rest=3)
        self._bases: dict[int, _Basis] = {}

    def update(self, models: Collection[ObjectModel]) -> None:
        """Take a finished completion and start the most overdue one. It never waits."""
        _take(self._worker.poll())
        if not self._worker.busy and (stale := self._stale(models)):
            self._worker.start(self._job(stale[0]))

    def finish(self, models: Collection[ObjectModel]) -> None:
        _take(self._worker.wait())
        stale = self._stale(models)
        for model in progress(stale, "Completing", len(stale), "object"):
            _take(self._job(model)())

    def _stale(self, models: Collection[ObjectModel]) -> list[ObjectModel]:
        def growth(model: ObjectModel) -> float:
            basis, volume = self._bases.get(model.state.id), model.volume
            if basis is None or basis.class_name != model.state.class_name:
                return math.inf
            return (volume.depth_views is not basis.depth_views) + volume.views / (
                basis.views + 1e-9
            ) / 2

        return sorted((model for model in models if growth(model) >= 1), key=growth, reverse=True)

    def _job(self, model: ObjectModel) -> _Job:
        """On copies, so that fusion can go on."""
        volume, state = model.volume, model.state
        self._bases[state.id] = _Basis(state.class_name, volume.depth_views, volume.views)
        category, network = self._library.category(state.class_name), self._library.network
        if category is None:
            return lambda: (model, Completion(ShapeStatus.NO_PRIOR))
        fused = volume.mesh()
        if not len(fused.faces):
            return lambda: (model, Completion(ShapeStatus.POOR_FIT))
        evidence = Evidence(*volume.grids(fused.box), volume.depth_views)
        return lambda: (model, complete(network, category, evidence, fused))


def _take(done: tuple[ObjectModel, Completion] | None) -> None:
    if done:
        done[0].completion = done[1]
