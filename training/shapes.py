"""Trains the shape priors and the completion network, or the prior of a category of your own."""

import argparse
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
import trimesh
from torch import Tensor, nn

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.mesh import Mesh
from dynamic_slam_ros.networks import rigid
from dynamic_slam_ros.networks.completion_network import (
    CompletionNetwork,
    Evidence,
    prior_in_canonical_cube,
)
from dynamic_slam_ros.networks.shape_prior import (
    CODE,
    EXTENT,
    Category,
    CorrespondenceNetwork,
    ShapePrior,
)
from dynamic_slam_ros.networks.weight_files import store
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.errors import InputError
from dynamic_slam_ros.support.progress import progress
from training.command import Rng, minimise, parser_for, run, scaled
from training.scanning import scan
from training.shape_families import FAMILIES
from training.solid import Solid

_SHAPES, _SCANS = 300, 600  # of each category
_PRIOR_STEPS, _CORRESPONDENCE_STEPS, _COMPLETION_STEPS = 7000, 2500, 5000
_SAMPLES, _SEEN_POINTS, _QUERIES = 6000, 192, 1500
_MOST_TURN = np.radians(60.0)
_MESH_FILES = (".ply", ".obj", ".stl", ".off", ".glb", ".dae")


@dataclass(frozen=True)
class Shape:
    """In canonical space."""

    mesh: Mesh
    samples: Array  # (N, 4): points, most near the surface, and their signed distances
    views: Array  # (views, points, 6): what each sees, and the direction to its camera


def canonical_shape(mesh: Mesh, rng: Rng) -> Shape:
    low, high = mesh.box
    vertices = (mesh.vertices - (low + high) / 2) * (2 * EXTENT / (high - low).max())
    mesh = replace(mesh, vertices=vertices)
    solid = Solid(mesh, rng)
    spread = rng.choice([0.012, 0.04, 0.12], (_SAMPLES, 1))
    points = rng.choice(solid.surface, _SAMPLES) + spread * rng.standard_normal((_SAMPLES, 3))
    points[::5] = rng.uniform(-1, 1, points[::5].shape)
    views = [
        np.hstack([rng.choice(seen, 2 * _SEEN_POINTS), np.tile(direction, (2 * _SEEN_POINTS, 1))])
        for seen, direction in zip(solid.views, solid.directions, strict=True)
        if len(seen)
    ]
    samples = np.column_stack([points, solid.distances(points)])
    return Shape(mesh, samples.astype(np.float32), np.array(views, np.float32))


def train_prior(name: str, prior: ShapePrior, shapes: list[Shape], steps: int) -> Tensor:
    """As an auto-decoder. Returns the shapes' codes."""
    device = prior.to_distance.weight.device
    samples = torch.tensor(np.array([shape.samples for shape in shapes]), device=device)
    codes = nn.Parameter(0.05 * torch.randn(len(shapes), CODE, device=device))

    def loss_of_batch() -> Tensor:
        chosen = torch.randint(len(shapes), (48, 1))
        points, truth = samples[chosen, torch.randint(_SAMPLES, (48, 80))].split(3, -1)
        # Noise fills the space between the codes with shapes as well.
        code = 4 * codes[chosen]
        errors = prior(points, code + 0.03 * torch.randn_like(code)) - truth[..., 0]
        return (errors.abs() / (0.1 + truth[..., 0].abs())).mean() + 0.01 * code.square().mean()

    minimise(f"Prior of {name}", [*prior.parameters(), codes], loss_of_batch, steps, 4e-3)
    return _whiten(prior, 4 * codes.detach())


@torch.no_grad()
def _whiten(prior: ShapePrior, codes: Tensor) -> Tensor:
    mean = codes.mean(0)
    covariance = codes.T.cov(correction=0) + 0.03**2 * torch.eye(CODE).to(codes)
    root = torch.linalg.cholesky(covariance)
    prior.from_code.bias += prior.from_code.weight @ mean
    prior.from_code.weight.copy_(prior.from_code.weight @ root)
    return torch.linalg.solve(root, (codes - mean).T).T


def train_correspondence(
    name: str, network: CorrespondenceNetwork, shapes: list[Shape], steps: int, rng: Rng
) -> None:
    def partial_view(shape: Shape) -> Array:
        """(3, points, 3): as measured, towards the camera, and canonical."""
        seen = rng.choice(shape.views, rng.choice([1, 1, 1, 2, 4, 10])).reshape(-1, 6)
        if rng.random() < 0.3:  # partly hidden
            heights = seen[:, :3] @ rng.standard_normal(3)
            seen = seen[heights >= np.quantile(heights, rng.uniform(0, 0.4))]
        canonical, towards = np.split(rng.choice(seen, _SEEN_POINTS), 2, axis=1)
        noise = rng.uniform(0, 0.02) + 0.3 * (rng.random((_SEEN_POINTS, 1)) < 0.02)
        measured = canonical + noise * rng.standard_normal(canonical.shape)
        axis = rng.standard_normal(3)
        turn = axis / np.linalg.norm(axis) * _MOST_TURN * rng.random() ** 0.7
        rotation = se3.exp(np.append(np.zeros(3), turn))[:3, :3]
        return np.array([measured @ rotation, towards @ rotation, canonical], np.float32)

    def loss_of_batch() -> Tensor:
        batch = np.array([partial_view(shapes[i]) for i in rng.integers(len(shapes), size=24)])
        points, towards, truth = torch.tensor(batch).to(network.affine.weight).unbind(1)
        canonical, confidence = network(points, towards)
        fitted = rigid.transform(rigid.umeyama(points.mT, canonical.mT, confidence), points.mT).mT
        return (canonical - truth).abs().mean() + (fitted - truth).abs().mean()

    minimise(f"Correspondence of {name}", network.parameters(), loss_of_batch, steps, 2e-3)


@torch.no_grad()
def completion_example(
    prior: ShapePrior, shape: Shape, code: Tensor, rng: Rng
) -> tuple[Tensor, ...]:
    """A scan, with a prior that is off in pose and shape as a fitted one would be."""
    metres = np.exp(rng.uniform(np.log(0.05), np.log(0.6)))  # per canonical unit
    mesh = replace(shape.mesh, vertices=shape.mesh.vertices * np.float32(metres))
    volume = scan(mesh, rng.choice([1, 1, 1, 2, 3, 5, 10]), rng)
    evidence = Evidence(*volume.grids(np.outer((-1, 1), [metres] * 3)), volume.depth_views)
    doubt = rng.uniform(0.1, 1) ** 1.5
    fitted_from_true = se3.exp(doubt * rng.normal(0, np.repeat([0.03, 0.04], 3)))
    fitted_from_true[:3] *= np.exp(doubt * rng.normal(0, 0.04))
    code = code * (1 - 0.3 * doubt) + 0.6 * doubt * torch.randn_like(code)
    samples = rng.choice(shape.samples, _QUERIES, replace=False)
    points = torch.tensor(se3.transform(fitted_from_true, samples[:, :3])).to(code)
    example = (
        evidence.in_canonical_cube(fitted_from_true @ np.diag([1 / metres] * 3 + [1])),
        prior_in_canonical_cube(prior, code),
        points,
        prior(points, code[None]),
        torch.tensor(samples[:, 3] < 0),
    )
    return tuple(part.cpu().half() for part in example)


def train_completion(
    network: CompletionNetwork, examples: list[tuple[Tensor, ...]], steps: int, rng: Rng
) -> None:
    def loss_of_batch() -> Tensor:
        batch = [examples[index] for index in rng.integers(len(examples), size=8)]
        measured, prior, points, distances, inside = (
            torch.stack(parts).to(network.up.weight) for parts in zip(*batch, strict=True)
        )
        for axis in np.flatnonzero(rng.random(2) < 0.5).tolist():
            measured, prior = measured.flip(2 + axis), prior.flip(2 + axis)
            points[..., axis] *= -1
        odds = network(network.encode(measured, prior), points, distances)
        return nn.functional.binary_cross_entropy_with_logits(odds, inside)

    minimise("Completion", network.parameters(), loss_of_batch, steps, 3e-3)


def meshes_in(folder: Path) -> list[Mesh]:
    paths = sorted(path for path in folder.rglob("*") if path.suffix.lower() in _MESH_FILES)
    if not paths:
        raise InputError(f"{folder} holds no meshes ({', '.join(_MESH_FILES)}).")
    meshes = []
    for path in paths:
        try:
            loaded = trimesh.load_mesh(path)
            if not loaded.area > 0:
                raise ValueError("it has no surface")
        except Exception as error:  # Each of trimesh's loaders has errors of its own.
            raise InputError(f"Cannot read {path} as a mesh: {error}. Take it out.") from error
        meshes.append(Mesh.plain(loaded.vertices, loaded.faces))
    return meshes


def _stretched(mesh: Mesh, rng: Rng) -> Mesh:
    """So that a handful of meshes still spans a category."""
    stretch = np.exp(rng.normal(0, (0.08, 0.03, 0.08)).cumsum())
    return replace(mesh, vertices=(mesh.vertices * stretch).astype(np.float32))


def _train_category(
    name: str, meshes: list[Mesh], options: argparse.Namespace, rng: Rng
) -> tuple[ShapePrior, list[Shape], Tensor]:
    shapes = [canonical_shape(mesh, rng) for mesh in progress(meshes, name, len(meshes), "shape")]
    category = Category().to(options.device)
    codes = train_prior(name, category.prior, shapes, scaled(_PRIOR_STEPS, options.effort))
    steps = scaled(_CORRESPONDENCE_STEPS, options.effort)
    train_correspondence(name, category.correspondence, shapes, steps, rng)
    store(category, options.out / "priors" / f"{name}.safetensors")
    return category.prior, shapes, codes


def _train(options: argparse.Namespace, rng: Rng) -> None:
    count = scaled(_SHAPES, options.effort)
    if options.meshes:
        own = meshes_in(options.meshes)
        meshes = [_stretched(own[index % len(own)], rng) for index in range(max(count, len(own)))]
        _train_category(options.meshes.resolve().name, meshes, options, rng)
        return
    examples = []
    for name, family in FAMILIES.items():
        meshes = [family(rng) for _ in range(count)]
        prior, shapes, codes = _train_category(name, meshes, options, rng)
        scans = scaled(_SCANS, options.effort)
        examples += [
            completion_example(prior, shapes[index % count], codes[index % count], rng)
            for index in progress(range(scans), "Scanning", scans, "scan")
        ]
    network = CompletionNetwork().to(options.device)
    train_completion(network, examples, scaled(_COMPLETION_STEPS, options.effort), rng)
    store(network, options.out / "completion.safetensors")


def main() -> int:
    parser = parser_for("shapes", __doc__)
    parser.add_argument(
        "meshes",
        metavar="FOLDER",
        nargs="?",
        type=Path,
        help="upright meshes that face the same way; the folder's name is their class",
    )
    return run(parser, _train)


if __name__ == "__main__":
    sys.exit(main())
