"""The volumes and the kept frames in the map file."""

from collections.abc import Iterable

import numpy as np

from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.mapping.fusion import MapFusion
from dynamic_slam_ros.mapping.object_model import ObjectModel
from dynamic_slam_ros.mapping.object_volume import ObjectVolume
from dynamic_slam_ros.mapping.static_map import KeptFrame
from dynamic_slam_ros.mapping.volume import Volume
from dynamic_slam_ros.support.arrays import Array, Export, Stored
from dynamic_slam_ros.support.spool import Spooled
from dynamic_slam_ros.values.results import ObjectState
from dynamic_slam_ros.values.storage import export_anchor, export_group, members, restore_anchor
from dynamic_slam_ros.vision.depth_view import DepthView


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
    yield from export_group("map/objects", count=len(fusion.objects))
    for index, model in enumerate(fusion.objects.values()):
        name, state, blocks = f"map/objects/{index}", model.state, model.volume.blocks
        yield from _export_volume(
            f"{name}/volume", model.volume, [blocks.pack(np.arange(blocks.count))]
        )
        yield from export_group(
            name,
            id=state.id,
            class_name=state.class_name,
            confidence=state.confidence,
            pose=state.world_from_object,
            box=state.box,
            has_moved=state.has_moved,
        )
        yield from export_group(f"{name}/glimpses", count=len(model.volume.depth_views))
        for number, depth_view in enumerate(model.volume.depth_views):
            yield from export_group(
                f"{name}/glimpses/{number}",
                camera=depth_view.camera.to_array(),
                depth=depth_view.depth,
                mask=depth_view.mask,
                object_from_camera=depth_view.object_from_camera,
            )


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
    for name in members(stored, "map/objects"):
        model = _restore_object(stored, name, fusion.settings.max_depth)
        fusion.objects[model.state.id] = model


def _export_volume(name: str, volume: Volume, pieces: Iterable[Array]) -> Export:
    count = 0
    for count, piece in enumerate(pieces, start=1):
        yield f"{name}/{count - 1}", piece
    yield from export_group(name, count=count, voxel_size=volume.voxel_size, views=volume.views)


def _restore_object(stored: Stored, name: str, max_depth: float) -> ObjectModel:
    volume = ObjectVolume(float(stored[f"{name}/volume/voxel_size"]), max_depth)
    volume.views = float(stored[f"{name}/volume/views"])
    for piece in members(stored, f"{name}/volume"):
        volume.blocks.unpack(stored[piece])
    if f"{name}/glimpses/count" in stored:
        volume.depth_views = [
            DepthView(
                Camera.from_array(stored[f"{depth_view}/camera"]),
                *(stored[f"{depth_view}/{key}"] for key in ("depth", "mask", "object_from_camera")),
            )
            for depth_view in members(stored, f"{name}/glimpses")
        ]
    pose, has_moved = stored[f"{name}/pose"], bool(stored[f"{name}/has_moved"])
    state = ObjectState(
        id=int(stored[f"{name}/id"]),
        class_name=str(stored[f"{name}/class_name"]),
        confidence=float(stored[f"{name}/confidence"]),
        world_from_object=pose,
        twist=np.zeros(6),
        box=stored[f"{name}/box"],
        moving=False,
        visible=False,
        has_moved=has_moved,
        world_from_first_sight=pose,
    )
    return ObjectModel(volume, state, None if has_moved else pose)
