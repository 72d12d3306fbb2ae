import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
import trimesh
from scipy.spatial import cKDTree

from benchmarks.shape_quality import TrueShape
from dynamic_slam_ros.geometry import se3, shapes
from dynamic_slam_ros.geometry.grid import Grid
from dynamic_slam_ros.geometry.mesh import Mesh
from dynamic_slam_ros.mapping.completer import Completer
from dynamic_slam_ros.mapping.object_model import ObjectModel, ShapeStatus
from dynamic_slam_ros.networks.shape_fitting import fit_prior
from dynamic_slam_ros.networks.shape_library import ShapeLibrary
from dynamic_slam_ros.networks.weight_files import SHIPPED
from dynamic_slam_ros.objects.placing import place
from dynamic_slam_ros.simulation import props
from dynamic_slam_ros.simulation.recorder import film, record
from dynamic_slam_ros.simulation.scene import Material, Part, Scene, Thing
from dynamic_slam_ros.support.errors import InputError
from dynamic_slam_ros.values.results import ObjectState
from dynamic_slam_ros.vision.depth_view import seen_free
from helpers import Masks, errors_of, frames_of, processed, run, small
from training.scanning import scan
from training.shape_families import FAMILIES, bottle, chair
from training.solid import Solid


@pytest.fixture(scope="module")
def library():
    return ShapeLibrary()


def centred(mesh):
    return mesh.moved(se3.from_xyz_rpy(*-mesh.box.mean(axis=0)))


def model_of(mesh, class_name, views=1):
    state = ObjectState(1, class_name, 1, np.eye(4), np.zeros(6), mesh.box, *[False] * 3, np.eye(4))
    return ObjectModel(scan(mesh, views, np.random.default_rng(3)), state, None)


def completed(library, model):
    Completer(library).finish([model])
    return model.completion


def test_a_solid_knows_its_signed_distances_without_faces_inside_it():
    overlapping = Mesh.joined([shapes.box(1, 1, 1), shapes.box(0.5, 0.5, 0.5)])
    points = np.random.default_rng(0).uniform(-0.8, 0.8, (500, 3))
    beyond = np.abs(points) - 0.5
    truth = np.linalg.norm(np.maximum(beyond, 0), axis=1) + np.minimum(beyond.max(axis=1), 0)
    found = Solid(overlapping, np.random.default_rng(0)).distances(points)
    assert np.abs(found - truth).max() < 0.03


def test_a_grid_reproduces_a_linear_field():
    grid, slope = Grid.over(np.array([[-1, 0, 2], [0, 0.5, 3]]), 0.13), np.array([1, -2, 0.5])
    grid = replace(grid, values=(grid.points @ slope).astype(np.float32))
    points = np.random.default_rng(0).uniform(-2, 4, (300, 3))
    assert np.allclose(grid.at(points), np.clip(points, *grid.box) @ slope, atol=1e-4)


@pytest.mark.parametrize("name", FAMILIES)
def test_one_view_gives_a_closed_mesh_that_keeps_to_what_was_measured(library, name):
    turn = se3.from_xyz_rpy(0, 0, 0, 0.2, -0.1, 2.0)
    truth = centred(FAMILIES[name](np.random.default_rng(777))).moved(turn)
    model = model_of(truth, name)
    mesh = completed(library, model).mesh
    fused = model.volume.mesh()
    voxel = model.volume.voxel_size
    surface = trimesh.Trimesh(mesh.vertices, mesh.faces)
    assert surface.is_watertight and surface.volume > 0
    assert np.quantile(cKDTree(mesh.vertices).query(fused.vertices)[0], 0.9) < voxel
    assert seen_free(model.volume.depth_views, mesh.vertices).mean() < 0.05
    true = TrueShape(truth)
    assert true.errors_mm(mesh)[1] < 0.6 * true.errors_mm(fused)[1]


def test_nothing_is_invented_where_the_camera_saw_through(library):
    """A box with a tunnel, which no box that the prior knows has."""
    slabs = [
        shapes.box(*size).moved(se3.from_xyz_rpy(x, 0, z))
        for size, x, z in (
            ((0.12, 0.06, 0.4), -0.09, 0),
            ((0.12, 0.06, 0.4), 0.09, 0),
            ((0.1, 0.06, 0.16), 0, 0.12),
            ((0.1, 0.06, 0.16), 0, -0.12),
        )
    ]
    mesh = completed(library, model_of(Mesh.joined(slabs), "box", views=10)).mesh
    assert np.abs(mesh.vertices[:, [0, 2]]).max(axis=1).min() > 0.015


def test_without_a_prior_or_a_fit_the_fused_mesh_stays(library):
    seat = centred(chair(np.random.default_rng(777)))
    for class_name, status in (("zebra", ShapeStatus.NO_PRIOR), ("bottle", ShapeStatus.POOR_FIT)):
        model = model_of(seat, class_name, views=5)
        assert completed(library, model).status == status and status.value in model.label
        assert np.array_equal(model.best_mesh().vertices, model.volume.mesh().vertices)


def test_completion_runs_beside_its_caller(library):
    model = model_of(centred(bottle(np.random.default_rng(777))), "bottle")
    completer = Completer(library)
    completer.update([model])
    assert model.completion.status == ShapeStatus.FUSED
    deadline = time.monotonic() + 60
    while model.completion.status == ShapeStatus.FUSED and time.monotonic() < deadline:
        time.sleep(0.05)
        completer.update([model])
    assert model.completion.status == ShapeStatus.COMPLETED


def test_the_prior_places_a_side_that_was_never_seen(library):
    seat, rng = centred(chair(np.random.default_rng(777))), np.random.default_rng(1)
    first, second = scan(seat, 2, rng).depth_views
    with torch.no_grad():
        shape = fit_prior(library.category("chair"), [first]).grid(30_000)
    points = second.camera.points(second.depth, second.mask)
    distance, angle = se3.separation(
        se3.inverse(place(shape, points, first.object_from_camera)),
        se3.inverse(second.object_from_camera),
    )
    assert distance < 0.05 and angle < np.radians(6)


def chair_scene(path, seconds):
    rng = np.random.default_rng(5)
    seat = centred(chair(np.random.default_rng(777)))
    lift = se3.from_xyz_rpy(0, 0, -seat.box[0, 2])
    part = Part(seat, Material.random(rng, 250, 0.3), lambda now: path(now) @ lift)
    camera = props.hand_held(rng, lambda _: props.on_floor(-0.7, 0), 1.3, 0.42)
    things = [Thing("chair", "chair", [part])]
    return small(Scene(seconds, camera, props.room(rng), things, rate=15))


def test_a_chair_that_is_spun_round_between_two_frames_is_found_at_once():
    scene = chair_scene(
        lambda now: props.on_floor(1, 0.2 * (now > 1.5), 2.6 + 2.3 * (now > 1.5)), 2.6
    )
    shots = list(film(scene, np.random.default_rng(0)))
    pipeline, results = processed(
        frames_of(scene, shots), "objects.completion=true", segmenter=Masks(scene, shots)
    )
    assert [(state.id, state.visible) for state in results[-1].objects] == [(1, True)]
    errors = errors_of(pipeline, 1, scene, scene.things[0])
    assert errors.position < 0.03 and errors.rotation < np.radians(5)


def test_run_writes_completed_meshes_also_from_a_saved_map(tmp_path):
    scene = chair_scene(lambda _: props.on_floor(1, 0, 2.6), 0.8)
    record(scene, tmp_path / "bag", np.random.default_rng(0))
    masks = "segmentation.backend=files", f"segmentation.path={tmp_path / 'bag' / 'masks'}"
    out, whole = tmp_path / "out", tmp_path / "out" / "objects" / "1" / "completed.ply"
    summary = run(tmp_path / "bag", out, *masks, "objects.completion=true")
    assert summary["objects"]["1"]["shape"] == "completed"
    assert trimesh.load_mesh(whole).is_watertight
    assert "chair 1 (completed)" in (out / "report.html").read_text()
    assert run(tmp_path / "bag", out, *masks)["objects"]["1"]["shape"] == "fused"
    assert not whole.exists()

    record(replace(scene, things=[]), tmp_path / "empty", np.random.default_rng(0))
    run(tmp_path / "empty", out, f"state.load={out / 'slam_map.npz'}", "objects.completion=true")
    assert trimesh.load_mesh(whole).is_watertight


def test_a_folder_of_meshes_becomes_a_category(tmp_path):
    folder = tmp_path / "sports ball"
    folder.mkdir()
    command = [sys.executable, "-m", "training.shapes", folder, "--out", tmp_path / "out"]
    options = {"cwd": Path(__file__).parents[2], "capture_output": True, "text": True}
    (folder / "ball.ply").write_text("no mesh")
    refused = subprocess.run(command, **options)
    assert refused.returncode == 2 and "ball.ply" in refused.stderr
    (folder / "ball.ply").write_bytes(shapes.sphere(0.1).to_ply())
    subprocess.run([*command, "--effort", "0.03"], check=True, **options)
    model = model_of(shapes.sphere(0.15), "sports ball")
    mesh = completed(ShapeLibrary(str(tmp_path / "out")), model).mesh
    assert np.abs(np.linalg.norm(mesh.vertices, axis=1) - 0.15).mean() < 0.015
    with pytest.raises(InputError, match="holds no"):
        ShapeLibrary(str(folder))


def test_the_shipped_weights_are_small():
    paths = [SHIPPED / "completion.safetensors", *(SHIPPED / "priors").iterdir()]
    assert sum(path.stat().st_size for path in paths) < 10e6
