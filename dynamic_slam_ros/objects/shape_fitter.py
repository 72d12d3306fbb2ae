"""Gives objects the shape of their category's prior, beside the tracker."""

from functools import partial

from dynamic_slam_ros.geometry.grid import Grid
from dynamic_slam_ros.networks.shape_fitting import fit_prior
from dynamic_slam_ros.networks.shape_library import ShapeLibrary
from dynamic_slam_ros.networks.shape_prior import Category
from dynamic_slam_ros.objects.rigid_object import RigidObject
from dynamic_slam_ros.support.worker import Worker
from dynamic_slam_ros.vision.depth_view import DepthView

_CELLS = 50_000
_LAG = 5  # frames


class ShapeFitter:
    """Fits one object at a time, on a thread of its own."""

    def __init__(self, library: ShapeLibrary, repeatable: bool) -> None:
        """It waits for a fit only if `repeatable`."""
        self._library = library
        self._worker: Worker[tuple[RigidObject, Grid | None]] = Worker(
            _LAG if repeatable else None, rest=3
        )

    def update(self, objects: list[RigidObject]) -> None:
        """Fit anew whenever an object's views have grown by half."""
        if done := self._worker.poll():
            body, shape = done
            body.shape = shape or body.shape
        if self._worker.busy:
            return
        for body in sorted(objects, key=lambda body: body.fitted_views):
            category = self._library.category(body.class_name)
            if (
                body.id
                and category is not None
                and len(body.model.views) >= 1.5 * body.fitted_views
            ):
                body.fitted_views = len(body.model.views)
                self._worker.start(
                    partial(_fit, body, category, [v.depth_view for v in body.model.views])
                )
                return


def _fit(
    body: RigidObject, category: Category, depth_views: list[DepthView]
) -> tuple[RigidObject, Grid | None]:
    fitted = fit_prior(category, depth_views)
    return body, fitted and fitted.grid(_CELLS)
