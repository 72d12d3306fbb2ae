"""The submaps and the kept frames in the map file."""

import numpy as np

from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.mapping.fusion import MapFusion
from dynamic_slam_ros.mapping.object_storage import export_object_map, restore_object_map
from dynamic_slam_ros.mapping.static_map import StaticMap
from dynamic_slam_ros.mapping.storage_version_1 import restore_version_1
from dynamic_slam_ros.mapping.submaps.kept_frames import KeptFrame, KeptFrames
from dynamic_slam_ros.mapping.submaps.submap import Packed, Submap, Tiling
from dynamic_slam_ros.support.arrays import Array, Export, Stored
from dynamic_slam_ros.support.spool import Spooled
from dynamic_slam_ros.values.results import Anchored
from dynamic_slam_ros.values.storage import export_group


def export_map(fusion: MapFusion) -> Export:
    """Nothing that it yields is changed later, so a list of it can be written by another thread."""
    static, submaps, footings = fusion.static, fusion.static.submaps, fusion.footings.by_keyframe
    yield from export_group(
        "map",
        is_upright=fusion.is_upright,
        keyframe_poses=static.keyframe_poses,
        keyframe_maps=static.keyframe_maps,
        voxel_size=submaps.tiling.voxel_size,
        submap_blocks=submaps.tiling.blocks,
        views=submaps.views,
    )
    yield from export_group(
        "map/footings",
        keyframes=np.fromiter(footings, np.int64),
        positions=np.reshape(list(footings.values()), (-1, 3)),
    )
    yield from export_group(
        "map/submaps",
        ids=np.array([submap.id for submap in submaps], np.int64),
        poses=np.reshape([submap.pose for submap in submaps], (-1, 4, 4)),
        maps=np.array([submap.map_id for submap in submaps], np.int32),
        retiring=np.fromiter(submaps.retiring, np.int64),
    )
    for submap in submaps:
        name, packed = f"map/submaps/{submap.id}", submap.packed()
        yield from export_group(name, coordinates=packed.coordinates, views=packed.views)
        yield f"{name}/voxels", packed.voxels
        yield from _export_poses(f"{name}/keyframes", submap.ties)
        yield from _export_poses(f"{name}/frames", submap.frames)
    yield from _export_frames(static.kept)
    yield from export_object_map(fusion.object_map)


def restore_map(fusion: MapFusion, stored: Stored) -> None:
    """The map keeps the voxel size that it was made with."""
    fusion.is_upright = bool(stored["map/is_upright"])
    max_depth, memory_limit = fusion.settings.max_depth, fusion.settings.memory_limit << 20
    if "map/volume/count" in stored:
        fusion.static = restore_version_1(stored, max_depth, memory_limit)
    else:
        tiling = Tiling(
            float(stored["map/voxel_size"]), int(stored["map/submap_blocks"]), max_depth
        )
        fusion.static = StaticMap(tiling, memory_limit)
        fusion.static.follow(stored["map/keyframe_poses"], stored["map/keyframe_maps"])
        _restore_submaps(fusion.static, stored)
        _restore_frames(fusion.static.kept, stored)
        keyframes, positions = stored["map/footings/keyframes"], stored["map/footings/positions"]
        fusion.footings.by_keyframe = dict(zip(keyframes.tolist(), positions, strict=True))
    # The nodes' parts of a file are of slightly different moments.
    fusion.forget_keyframes_from(int(stored.get("keyframes/count", len(fusion.keyframe_poses))))
    restore_object_map(fusion.object_map, stored)


def _restore_submaps(static: StaticMap, stored: Stored) -> None:
    submaps, retiring = static.submaps, stored["map/submaps/retiring"].tolist()
    submaps.views = float(stored["map/views"])
    ids, poses, maps = (stored[f"map/submaps/{key}"] for key in ("ids", "poses", "maps"))
    for identity, pose, map_id in zip(ids.tolist(), poses, maps.tolist(), strict=True):
        name, submap = f"map/submaps/{identity}", Submap(identity, submaps.tiling, pose, map_id)
        voxels = Spooled(stored[f"{name}/voxels"])
        submap.restore(
            Packed(stored[f"{name}/coordinates"], voxels, float(stored[f"{name}/views"]))
        )
        submap.ties = _restore_poses(stored, f"{name}/keyframes")
        submap.frames = _restore_poses(stored, f"{name}/frames")
        (submaps.retiring if identity in retiring else submaps.by_id)[identity] = submap
    submaps.next_id = int(ids.max(initial=-1)) + 1


def _export_frames(kept: KeptFrames) -> Export:
    frames = kept.by_id.values()
    yield from export_group(
        "map/frames",
        ids=np.fromiter(kept.by_id, np.int64),
        stamps=np.array([frame.stamp for frame in frames], np.int64),
        cameras=np.reshape([frame.camera.to_array() for frame in frames], (-1, 6)),
        keyframes=np.array([frame.anchor.keyframe for frame in frames], np.int64),
        poses=np.reshape([frame.anchor.keyframe_from_pose for frame in frames], (-1, 4, 4)),
    )
    for identity, frame in kept.by_id.items():
        yield f"map/frames/{identity}/images", frame.images


def _restore_frames(kept: KeptFrames, stored: Stored) -> None:
    keys = "ids", "stamps", "cameras", "keyframes", "poses"
    for identity, stamp, camera, keyframe, pose in zip(
        *(stored[f"map/frames/{key}"] for key in keys), strict=True
    ):
        images = Spooled(stored[f"map/frames/{identity}/images"])
        anchor = Anchored(int(keyframe), pose)
        kept.by_id[int(identity)] = KeptFrame(int(stamp), Camera.from_array(camera), anchor, images)


def _export_poses(name: str, poses: dict[int, Array]) -> Export:
    ids, stacked = np.fromiter(poses, np.int64), np.reshape(list(poses.values()), (-1, 4, 4))
    return export_group(name, ids=ids, poses=stacked)


def _restore_poses(stored: Stored, name: str) -> dict[int, Array]:
    return dict(zip(stored[f"{name}/ids"].tolist(), stored[f"{name}/poses"], strict=True))
