"""Makes one object whole: what was measured stays, and the networks supply the rest."""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree
from skimage.measure import marching_cubes

from dynamic_slam_ros.geometry.grid import Grid
from dynamic_slam_ros.geometry.mesh import Mesh
from dynamic_slam_ros.mapping.object_model import Completion, ShapeStatus
from dynamic_slam_ros.networks.completion import Posterior
from dynamic_slam_ros.networks.completion_network import CompletionNetwork, Evidence
from dynamic_slam_ros.networks.shape_fitting import FittedPrior, fit_prior
from dynamic_slam_ros.networks.shape_prior import Category
from dynamic_slam_ros.vision.depth_view import seen_free

_MOST_VOXELS = 1_500_000


def complete(
    network: CompletionNetwork, category: Category, evidence: Evidence, fused: Mesh
) -> Completion:
    if fitted := fit_prior(category, evidence.depth_views):
        shape = whole_shape(network, fitted, evidence)
        if len((mesh := closed_mesh(shape)).faces):
            return Completion(ShapeStatus.COMPLETED, _colored_like(mesh, fused, 2 * shape.spacing))
    return Completion(ShapeStatus.POOR_FIT)


def whole_shape(network: CompletionNetwork, fitted: FittedPrior, evidence: Evidence) -> Grid:
    """Signed distances on the lattice of the fused volume, positive all round the border."""
    spacing, corners = evidence.distance.spacing, np.vstack([fitted.box(), evidence.distance.box])
    box = np.array([corners.min(axis=0), corners.max(axis=0)])
    while np.prod((box[1] - box[0]) / spacing) > _MOST_VOXELS:
        spacing *= 2  # Its voxels were chosen for a first view of only a corner of it.
    posterior = Posterior(network, fitted, evidence)
    posterior.refine()
    return _with_measurements(posterior.distances(Grid.over(box, spacing)), evidence)


def closed_mesh(shape: Grid) -> Mesh:
    if shape.values.min() >= 0:
        return Mesh.joined([])
    # A value of almost 0 would put several vertices in one place.
    values = np.copysign(np.maximum(np.abs(shape.values), 0.02 * shape.spacing), shape.values)
    vertices, faces, _, _ = marching_cubes(values, 0.0, spacing=(shape.spacing,) * 3)
    return Mesh.plain(vertices + shape.origin, faces)


def _colored_like(mesh: Mesh, fused: Mesh, reach: float) -> Mesh:
    """What was never seen stays grey, so that nobody takes it for a measurement."""
    apart, nearest = cKDTree(fused.vertices).query(mesh.vertices, distance_upper_bound=reach)
    colors = mesh.colors.copy()
    colors[apart < reach] = fused.colors[nearest[apart < reach]]
    return replace(mesh, colors=colors)


def _with_measurements(predicted: Grid, evidence: Evidence) -> Grid:
    points, spacing = predicted.points, predicted.spacing
    fused, is_known = evidence.distance.at(points), evidence.weight.at(points) > 1e-3
    in_front = is_known & (fused >= 0)
    # Further behind a surface, fusion only assumes that there is matter.
    just_behind = is_known & (fused < 0) & ndimage.binary_dilation(in_front)
    values = np.where(in_front | just_behind, fused, np.clip(predicted.values, -spacing, spacing))
    inside = values < 0
    inside[inside] = ~seen_free(evidence.depth_views, points[inside])
    inside[[0, -1]] = inside[:, [0, -1]] = inside[..., [0, -1]] = False
    pieces, _ = ndimage.label(inside)
    inside = ndimage.binary_fill_holes(inside & np.isin(pieces, pieces[just_behind]))
    values = np.where(inside == (values < 0), values, np.where(inside, -0.5, 0.5) * spacing)
    return replace(predicted, values=values.astype(np.float32))
