from types import SimpleNamespace

import numpy as np
import pytest
from scipy import ndimage

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.vision import residuals
from dynamic_slam_ros.vision.consensus import Matches, find_consensus
from dynamic_slam_ros.vision.features import detect, match
from dynamic_slam_ros.vision.pyramid import (
    CONTRAST,
    INVERSE_DEPTH,
    SMOOTH,
    WEIGHT,
    build_pyramid,
    halve_depth,
)
from dynamic_slam_ros.vision.sampling import Samples, sample

CAMERA = Camera(160, 120, 130.0, 135.0, 78.0, 61.0)


@pytest.mark.parametrize("cell", [1, 2, 3, 4, 9])
def test_each_cell_gives_its_steepest_allowed_pixel(cell):
    rng = np.random.default_rng(cell)
    gray, mask = rng.integers(256, size=CAMERA.shape), rng.random(CAMERA.shape) < 0.3
    (level,) = build_pyramid(CAMERA, gray, np.full(CAMERA.shape, 2, np.float32), count=1)
    slope = np.abs(np.gradient(level.contrast)).sum(axis=0) * mask
    steepest = [
        slope[v : v + cell, u : u + cell].max()
        for v in range(2, CAMERA.height - cell - 1, cell)
        for u in range(2, CAMERA.width - cell - 1, cell)
    ]
    samples = sample(level, cell, mask)
    assert np.allclose(samples.at(slope), list(filter(None, steepest)), atol=1e-5)
    pixels = CAMERA.project(samples.points[:3].T)
    assert np.allclose(pixels @ (1, CAMERA.width), samples.pixels, atol=0.01)


@pytest.mark.parametrize("shape", [(120, 160), (37, 21), (6, 6)])
def test_contrast_is_the_blurred_image_against_its_surround(shape):
    gray = np.random.default_rng(0).integers(256, size=shape).astype(np.float32)
    (level,) = build_pyramid(CAMERA, gray, np.ones(shape, np.float32), count=1)
    sharp = ndimage.gaussian_filter(gray, 0.7, mode="mirror", radius=1)
    surround = ndimage.uniform_filter(gray, 9, mode="mirror")
    assert np.allclose(level.contrast, (sharp - surround) / (surround + 50), atol=1e-4)


def test_halving_keeps_the_camera_and_depth_consistent():
    v, u = np.indices(CAMERA.shape)
    depth = (1 / (0.5 + 0.2 * (u - CAMERA.cx) / CAMERA.fx)).astype(np.float32)  # 0.2 x + 0.5 z = 1
    assert np.allclose(CAMERA.halved().points(halve_depth(depth)) @ (0.2, 0, 0.5), 1, atol=1e-4)
    assert halve_depth(np.float32([[1, 3], [0, 1.02]]))[0, 0] == pytest.approx(1.01)


@pytest.mark.parametrize("term, channel", [(0, CONTRAST), (1, INVERSE_DEPTH)])
@pytest.mark.parametrize("seed", range(4))
def test_dense_jacobians_match_finite_differences(term, channel, seed):
    rng = np.random.default_rng(seed)
    v, u = np.indices(CAMERA.shape)
    point, pose = np.append(rng.uniform(-0.3, 0.3, 2), 2.0), se3.exp(rng.normal(0, 0.05, 6))
    slopes, seen = rng.normal(0, 0.002, 2), se3.transform(pose, point)

    def value(pixel):
        return 1 / seen[2] + 0.004 + (pixel - CAMERA.project(seen)) @ slopes

    def residual(step):
        moved = se3.transform(pose @ se3.exp(step), point)
        return value(CAMERA.project(moved)) - (1 / moved[2] if term else 0.49)

    maps = np.zeros((*CAMERA.shape, 8), np.float32)
    maps[..., [SMOOTH, WEIGHT]], maps[..., INVERSE_DEPTH] = 1, 1 / seen[2]
    maps[..., channel], maps[..., channel + 1 : channel + 3] = value(np.dstack([u, v])), slopes
    samples = Samples(np.float32([[*point, 0.49, 0, 0]]).T.copy(), np.zeros(1, np.int32))
    level = SimpleNamespace(camera=CAMERA, maps=maps)
    without, with_depth = (
        residuals.linearise(samples, np.ones(1, "f4"), level, pose, weight)[0] for weight in (0, 1)
    )
    system = with_depth - without if term else without
    numerical = np.array([residual(step) - residual(-step) for step in 1e-5 * np.eye(6)]) / 2e-5
    assert np.allclose(
        system[:6, 6] / system[6, 6] * residual(np.zeros(6)), numerical, rtol=0.01, atol=1e-4
    )


@pytest.mark.parametrize("seed", range(5))
def test_consensus_finds_the_pose_among_half_outliers(seed):
    rng = np.random.default_rng(seed)
    seen, pose = rng.uniform((-1, -1, 1), (1, 1, 3), (200, 3)), se3.exp(rng.normal(0, 0.7, 6))
    known = se3.transform(pose, seen + rng.normal(0, 0.001, seen.shape))
    known[:100] = rng.permutation(known[:100])
    found = find_consensus(Matches(seen, known, np.ones(200), 260.0), trials=100)
    assert max(se3.separation(found.pose, pose)) < 0.003
    assert found.inliers[100:].all() and found.inliers[:100].sum() < 6


def test_features_match_across_a_quarter_turn(people_scene, people_shots):
    gray = people_shots[0].color[:, :240, 1].copy()
    upright, turned = (
        detect(people_scene.camera, image.copy(), np.ones(gray.shape, "f4"))
        for image in (gray, np.rot90(gray))
    )
    ours, theirs = match(upright, turned)
    expected = np.stack([upright.pixels[ours, 1], 239 - upright.pixels[ours, 0]], axis=1)
    assert np.count_nonzero(
        np.linalg.norm(expected - turned.pixels[theirs], axis=1) < 1
    ) > 0.6 * len(upright)
