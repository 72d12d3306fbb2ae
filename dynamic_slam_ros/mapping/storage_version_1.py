"""Reads the static map of a version 1 file, which is one volume, and cuts it into submaps."""

from collections import defaultdict
from itertools import product

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.mapping.static_map import StaticMap
from dynamic_slam_ros.mapping.submaps.collection import PosedView
from dynamic_slam_ros.mapping.submaps.submap import Tiling
from dynamic_slam_ros.mapping.volume import Measurement
from dynamic_slam_ros.support.arrays import Stored
from dynamic_slam_ros.support.spool import Spooled
from dynamic_slam_ros.values.storage import members, restore_anchor


def restore_version_1(stored: Stored, max_depth: float, memory_limit: int) -> StaticMap:
    static = StaticMap(Tiling.of(float(stored["map/volume/voxel_size"]), max_depth), memory_limit)
    poses = stored["map/keyframe_poses"]
    static.follow(poses, np.zeros(len(poses), np.int32))
    if len(poses):
        _cut_volume(static, stored)
        _keep_frames(static, stored)
    for submap in static.submaps:
        if not submap.ties:
            nearest = int(np.linalg.norm(poses[:, :3, 3] - submap.centre, axis=1).argmin())
            submap.ties[nearest] = se3.relative(submap.pose, poses[nearest])
    return static


def _cut_volume(static: StaticMap, stored: Stored) -> None:
    submaps, tiling = static.submaps, static.submaps.tiling
    submaps.views = float(stored["map/volume/views"])
    first = tiling.centred_on(static.keyframe_poses[0, :3, 3])
    first_block = np.rint(first[:3, 3] / tiling.block_size).astype(int)
    pieces: defaultdict[tuple[int, ...], list[Spooled]] = defaultdict(list)
    for name in members(stored, "map/volume"):
        blocks = stored[name]
        cells, within = np.divmod(blocks["coordinates"] - first_block, tiling.blocks)
        # A submap's first layer of blocks is also the last of the one before it.
        for back in np.array(list(product((0, 1), repeat=3))):
            is_shared = np.all((within == 0) | (back == 0), axis=1)
            for cell in np.unique(cells[is_shared], axis=0):
                chosen = is_shared & np.all(cells == cell, axis=1)
                piece = blocks[chosen]
                piece["coordinates"] = within[chosen] + back * tiling.blocks
                pieces[tuple(cell - back)].append(Spooled(piece))
    for cell in sorted(pieces):
        submap = submaps.create(first @ se3.from_xyz_rpy(*np.multiply(cell, tiling.edge)), 0)
        volume = submap.volume_to_change()
        volume.views = submaps.views
        for piece in pieces.pop(cell):
            volume.blocks.unpack(piece.read())
        submaps.use([submap])


def _keep_frames(static: StaticMap, stored: Stored) -> None:
    tiling = static.submaps.tiling
    for name in members(stored, "map/frames"):
        color, depth, is_static = (stored[f"{name}/{key}"] for key in ("color", "depth", "static"))
        camera = Camera.from_array(stored[f"{name}/camera"])
        measurement = Measurement(camera, color, depth.astype("f4"), is_static.astype("f4"))
        anchor, pose = restore_anchor(stored, f"{name}/pose"), stored[f"{name}/fused_at"]
        view = PosedView(measurement, anchor, pose, 0, tiling.max_depth)
        seen = [submap for submap in static.submaps.in_view(view) if view.has_surface_in(submap)]
        for submap in seen:
            view.tie(submap)
        static.kept.keep(view, 0, seen)
