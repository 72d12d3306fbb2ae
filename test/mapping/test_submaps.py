"""Map fusion alone, on a corridor with poses that the tests give it."""

from dataclasses import replace

import numpy as np
import pytest
import trimesh

from benchmarks.ground_cases import cells_in
from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.map_file import MapWriter, read_map
from dynamic_slam_ros.mapping.fusion import MapFusion
from dynamic_slam_ros.mapping.occupancy import FREE, OCCUPIED, RESOLUTION
from dynamic_slam_ros.mapping.settings import MappingSettings
from dynamic_slam_ros.mapping.storage import export_map, restore_map
from dynamic_slam_ros.mapping.submaps.block_codec import decode_blocks, encode_blocks
from dynamic_slam_ros.mapping.submaps.mesh_export import export_meshes
from dynamic_slam_ros.mapping.submaps.overview import Overview
from dynamic_slam_ros.simulation import props
from dynamic_slam_ros.simulation.props import block, on_floor
from dynamic_slam_ros.simulation.renderer import Renderer
from dynamic_slam_ros.simulation.scene import Thing
from dynamic_slam_ros.support.stamps import SECOND
from dynamic_slam_ros.values.frame import Frame, RobotState
from dynamic_slam_ros.values.image_codec import ImageQuality, decode_images, encode_images
from dynamic_slam_ros.values.results import Anchored, TrackedFrame, TrackedScene, TrackingState
from helpers import distances_to

CAMERA = Camera(160, 128, 130.0, 130.0, 79.5, 63.5)
MOUNT = se3.from_xyz_rpy(0, 0, 1, pitch=0.3) @ se3.BODY_FROM_OPTICAL
SETTINGS = MappingSettings(voxel_size=0.04, max_depth=3.0)
RNG = np.random.default_rng(0)
CORRIDOR = [
    block(RNG, (90, 4, 0.1), on_floor(0, 0, z=-0.05)),
    *props.wall(RNG, (-2, -1.2), (40, -1.2), 0.35),
    *props.wall(RNG, (40, 1.2), (-2, 1.2), 0.35),
]


class Drive:
    """Stands in for the tracker: a keyframe every half metre, and four frames for each."""

    def __init__(self, settings=SETTINGS):
        self.fusion, self.stamp = MapFusion(settings), 0
        self.truth, self.poses, self.maps = [], [], []

    def explore(self, start, end, error=lambda x: np.eye(4), map_id=0, extra=()):
        first = len(self.truth)
        for x in np.arange(start, end, 0.5):
            self.truth.append(on_floor(x, 0) @ MOUNT)
            self.poses.append(error(x) @ self.truth[-1])
            self.maps.append(map_id)
            self.revisit([len(self.truth) - 1], extra, is_new=True)
        return range(first, len(self.truth))

    def revisit(self, keyframes, extra=(), is_new=False, doubted=()):
        renderer = Renderer([*CORRIDOR, *extra], [Thing("", "", [part]) for part in doubted])
        for keyframe in keyframes:
            for ahead in np.arange(4) / 8:
                step = se3.relative(MOUNT, on_floor(ahead, 0) @ MOUNT)
                view = renderer.render(CAMERA, self.truth[keyframe] @ step, self.stamp / SECOND)
                self.stamp += SECOND // 2
                tracked = TrackedFrame(
                    frame=Frame(
                        self.stamp, CAMERA, view.color, view.depth, 0, RobotState(None, MOUNT)
                    ),
                    state=TrackingState.TRACKING,
                    world_from_camera=self.poses[keyframe] @ step,
                    covariance=np.eye(6),
                    static=(view.things == 0).astype(np.float32),
                    anchor=Anchored(keyframe, step),
                    keyframe_poses=np.array(self.poses),
                    is_keyframe=is_new and ahead == 0,
                    keyframe_maps=np.array(self.maps),
                )
                self.view = self.fusion.fuse(TrackedScene(tracked))
        self.depth = view.depth[1::4, 1::4]

    def correct(self, final=False):
        self.poses, self.maps = [*self.truth], [0] * len(self.truth)
        self.fusion.follow(np.array(self.poses), final, np.array(self.maps))

    def share_on_surface(self, tolerance=0.04):
        return np.mean(distances_to(CORRIDOR, self.fusion.mesh().vertices[::23]) < tolerance)

    def area(self):
        mesh = self.fusion.mesh()
        return trimesh.Trimesh(mesh.vertices, mesh.faces, process=False).area


@pytest.fixture(scope="module")
def true_drive():
    drive = Drive()
    drive.explore(0, 12)
    return drive


def test_the_floor_has_no_seam_and_no_double_layer_between_submaps(true_drive):
    mesh = true_drive.fusion.mesh()
    triangles = trimesh.Trimesh(mesh.vertices, mesh.faces, process=False)
    x, y, z = triangles.triangles_center.T
    strip = (x > 2) & (x < 12) & (np.abs(y) < 0.6) & (np.abs(z) < 0.05)
    assert len(true_drive.fusion.static.placed()) >= 3
    assert triangles.area_faces[strip].sum() == pytest.approx(10 * 1.2, rel=0.002)


def test_far_submaps_go_to_disk_and_come_back():
    drive = Drive(replace(SETTINGS, memory_limit=45))
    keyframes = drive.explore(0, 35)
    submaps = drive.fusion.static.submaps
    assert sum(len(submap.coordinates) for submap in submaps) * 12288 > 24 << 20
    assert submaps.bytes_in_memory <= 16 << 20 and drive.share_on_surface() > 0.98
    drive.revisit(keyframes[:1])
    both = (drive.view.depth > 0) & (drive.depth < 3)
    assert both.sum() > 0.9 * np.sum((drive.depth > 0) & (drive.depth < 3))
    assert np.median(np.abs(drive.view.depth - drive.depth)[both]) < 0.04


def test_a_loop_moves_the_submaps_and_fuses_nothing_again():
    drive = Drive()
    drive.explore(0, 25, lambda x: on_floor(0, 0.0004 * x * x, 0.0008 * x) @ np.eye(4))
    drifted, before = drive.share_on_surface(), drive.fusion.live_grid()
    versions = {submap.id: submap.version for submap in drive.fusion.static.submaps}
    drive.correct()
    assert drifted < 0.7 and drive.share_on_surface(0.08) > 0.95
    assert {submap.id: submap.version for submap in drive.fusion.static.submaps} == versions
    lane = [(3, 25, -0.6, 0.6)]
    assert np.any(cells_in(before, lane) == OCCUPIED)
    assert np.all(cells_in(drive.fusion.live_grid(), lane) == FREE)


def test_a_bent_submap_is_fused_again_without_what_was_erased(true_drive):
    drive, crate = Drive(), block(RNG, (0.4, 0.4, 0.4), on_floor(5, 0.3, z=0.4))
    drive.explore(0, 12, lambda x: on_floor(0.3 * (x >= 8), 0.2 * (x >= 8)), extra=[crate])
    drive.fusion.static.erase(
        np.array([(4.6, -0.1, 0.1), (5.4, 0.7, 0.8)]),
        lambda points: np.all(np.abs(points - (5, 0.3, 0.45)) < (0.4, 0.4, 0.35), axis=1),
    )
    drive.correct()
    bent = drive.share_on_surface()
    while drive.fusion.static.repair.has_work:
        drive.fusion.static.mend()
    assert bent < 0.95 and drive.share_on_surface() > 0.98
    assert drive.area() > 0.88 * true_drive.area()
    assert distances_to([crate], drive.fusion.mesh().vertices).min() > 0.1


def test_a_map_that_is_only_guessed_stays_apart_until_it_is_joined(true_drive, tmp_path):
    drive = Drive()
    drive.explore(0, 8)
    placed = drive.fusion.mesh()
    drive.explore(4, 12, lambda x: on_floor(-3, 0.5, 0.2), map_id=-7)
    assert np.array_equal(drive.fusion.mesh().vertices, placed.vertices)
    assert np.all(cells_in(drive.fusion.grid(), [(2, 9, -0.6, 0.6)]) == FREE)
    meshes = export_meshes(drive.fusion.static)
    assert list(meshes) == ["map.ply", "maps/7.ply"]
    (tmp_path / "map.ply").write_bytes(b"".join(meshes["map.ply"]))
    assert np.array_equal(
        trimesh.load_mesh(tmp_path / "map.ply", process=False).faces, placed.faces
    )

    drive.correct(final=True)
    assert drive.share_on_surface() > 0.98
    assert drive.area() == pytest.approx(true_drive.area(), rel=0.08)


def test_an_open_loop_leaves_the_old_map_alone_and_a_closed_one_is_merged():
    drive = Drive()
    old = drive.explore(0, 25)
    area, first = drive.area(), drive.fusion.static.placed()[0]
    version = first.version
    drive.explore(0, 3, lambda x: on_floor(0.4, 0.3))
    assert first.version == version and drive.area() > 1.05 * area
    drive.correct()
    drive.revisit(old[6:14])
    assert drive.area() == pytest.approx(area, rel=0.03)


def test_a_place_seen_again_is_updated_and_costs_no_more(tmp_path):
    drive, writer, sizes = Drive(), MapWriter(tmp_path / "map.npz"), []
    crates = [block(RNG, (0.4, 0.4, 0.5), on_floor(6, y, z=0.25)) for y in (0.5, -0.5)]
    keyframes = drive.explore(0, 9, extra=crates[:1])
    for lap in range(1, 6):
        MapWriter(writer.archive.path).write(export_map(drive.fusion))
        sizes.append(writer.archive.path.stat().st_size)
        drive.fusion = MapFusion(SETTINGS)
        with read_map(writer.archive.path) as stored:
            restore_map(drive.fusion, stored)
        drive.revisit(keyframes, extra=[crates[lap % 2]])
    grid = drive.fusion.grid()
    assert sizes[-1] < 1.1 * sizes[1]
    assert np.all(cells_in(grid, [(5.85, 6.15, -0.65, -0.35)]) == OCCUPIED)
    assert np.all(cells_in(grid, [(5.7, 6.3, 0.2, 0.7)]) == FREE)


def test_what_the_tracker_doubts_is_mapped_if_it_has_stood_there_all_along():
    drive = Drive()
    keyframes, start = drive.explore(0, 6), drive.stamp / SECOND
    crate = block(RNG, (0.4, 0.4, 0.5), on_floor(5, 0.5, z=0.25))
    cart = replace(crate, motion=lambda now: on_floor(2 + 0.25 * (now - start), -0.5, z=0.25))
    drive.revisit(keyframes, doubted=[crate, cart])
    grid = drive.fusion.grid()
    assert np.all(cells_in(grid, [(4.85, 5.15, 0.35, 0.65)]) == OCCUPIED)
    assert not np.any(cells_in(grid, [(1, 8, -0.75, -0.25)]) == OCCUPIED)


def test_a_periodic_save_and_the_grid_redo_only_what_changed(tmp_path):
    drive, writer, shapes = Drive(), MapWriter(tmp_path / "map.npz"), set()
    for x in range(35):
        drive.explore(x, x + 1)
        writer.write(export_map(drive.fusion))
        live = drive.fusion.live_grid()
        shapes.add(live.cells.shape)
        assert live.origin[0] + live.cells.shape[1] * RESOLUTION > x + 3
    assert writer.archive.bytes_written < writer.archive.path.stat().st_size / 4
    everything = [(-2, 40, -2, 2)]
    assert np.mean(cells_in(live, everything) == cells_in(drive.fusion.grid(), everything)) > 0.999
    assert len(shapes) <= 4


def test_the_overview_keeps_to_its_size_and_moves_without_meshing(true_drive):
    overview, submaps = Overview(5000, 3000), true_drive.fusion.static.placed()
    for submap in overview.outdated(submaps):
        overview.refresh(submap, submaps)
    mesh, cloud = overview.mesh(submaps), overview.cloud(submaps)
    assert 2000 < len(mesh.faces) < 8000 and 2500 < len(cloud.vertices) < 3500
    assert np.allclose(cloud.box, true_drive.fusion.mesh().box, atol=0.2)
    assert not overview.outdated(submaps)


def test_packed_voxels_give_the_same_surface_however_often_they_are_packed(true_drive):
    volume = max(true_drive.fusion.static.placed(), key=lambda each: len(each.coordinates)).volume()
    coordinates, mesh = volume.blocks.coordinates[: volume.blocks.count], volume.mesh()
    packed = encode_blocks(volume.blocks, 0.04, 2.5)
    again = type(volume)(0.04, 3.0)
    again.views, again.blocks = volume.views, decode_blocks(coordinates, packed, 0.04, 2.5)
    assert np.array_equal(encode_blocks(again.blocks, 0.04, 2.5), packed)
    assert np.array_equal(again.mesh().faces, mesh.faces)
    assert np.percentile(np.abs(again.mesh().vertices - mesh.vertices), 99) < 0.04 / 20
    assert np.percentile(np.abs(again.mesh().colors - mesh.colors.astype(int)), 99) <= 3
    with pytest.raises(ValueError):
        decode_blocks(coordinates[1:], packed, 0.04, 2.5)


def test_packed_images_keep_their_mask_and_their_depth_to_half_a_step():
    view = Renderer(CORRIDOR, []).render(CAMERA, MOUNT, 0)
    mask, quality = RNG.random(CAMERA.shape) > 0.5, ImageQuality(92, 0.0005, 0.001)
    packed = encode_images(view.color, view.depth, mask, quality)
    color, depth, again = decode_images(packed)
    assert np.array_equal(again, mask) and np.array_equal(depth > 0, view.depth > 0)
    assert np.all(np.abs(depth - view.depth) < 0.52 * (0.0005 + 0.001 * view.depth**2))
    assert np.abs(color - view.color.astype(int)).mean() < 4
    with pytest.raises(ValueError):
        decode_images(packed[:-200])
