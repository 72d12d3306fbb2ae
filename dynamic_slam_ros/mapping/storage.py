"""The volumes and the kept frames in the map file."""

from collections.abc import Iterable

from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.mapping.fusion import MapFusion
from dynamic_slam_ros.mapping.object_storage import export_object_map, restore_object_map
from dynamic_slam_ros.mapping.static_map import KeptFrame
from dynamic_slam_ros.mapping.volume import Volume
from dynamic_slam_ros.support.arrays import Array, Export, Stored
from dynamic_slam_ros.support.spool import Spooled
from dynamic_slam_ros.values.storage import export_anchor, export_group, members, restore_anchor


def export_map(fusion: MapFusion) -> Export:
    static = fusion.static
    yield from export_group(
        "map", is_upright=fusion.is_upright, keyframe_poses=fusion.keyframe_poses
    )
    yield from _export_volume("map/volume", static.volume, static.volume.pieces())
    yield from export_group("map/frames", count=len(static.kept))
    for index, frame in enumerate(static.kept):
        name = f"map/frames/{index}"
        yield from export_anchor(f"{name}/pose", frame.anchor)
        images = {
            "color": frame.color.read(),
            "depth": frame.depth.read(),
            "static": frame.static.read(),
        }
        yield from export_group(
            name,
            camera=frame.camera.to_array(),
            fused_at=frame.fused_at,
            outline=frame.outline,
            **images,
        )
    yield from export_object_map(fusion.object_map)


def restore_map(fusion: MapFusion, stored: Stored) -> None:
    """The map keeps the voxel size that it was made with."""
    fusion.is_upright = bool(stored["map/is_upright"])
    fusion.keyframe_poses = stored["map/keyframe_poses"]
    volume = fusion.static.volume
    volume.voxel_size = float(stored["map/volume/voxel_size"])
    volume.views = float(stored["map/volume/views"])
    for piece in members(stored, "map/volume"):
        volume.store(stored[piece])
    for name in members(stored, "map/frames"):
        color, depth, static = (
            Spooled(stored[f"{name}/{key}"]) for key in ("color", "depth", "static")
        )
        camera = Camera.from_array(stored[f"{name}/camera"])
        anchor = restore_anchor(stored, f"{name}/pose")
        fusion.static.kept.append(
            KeptFrame(
                camera,
                color,
                depth,
                static,
                anchor,
                stored[f"{name}/fused_at"],
                stored[f"{name}/outline"],
            )
        )
    restore_object_map(fusion.object_map, stored)


def _export_volume(name: str, volume: Volume, pieces: Iterable[Array]) -> Export:
    count = 0
    for count, piece in enumerate(pieces, start=1):
        yield f"{name}/{count - 1}", piece
    yield from export_group(name, count=count, voxel_size=volume.voxel_size, views=volume.views)
