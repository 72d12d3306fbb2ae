"""The objects' volumes in the map file."""

import numpy as np

from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.mapping.object_map import ObjectMap
from dynamic_slam_ros.mapping.object_model import ObjectModel
from dynamic_slam_ros.mapping.object_volume import ObjectVolume
from dynamic_slam_ros.mapping.submaps.block_codec import decode_blocks, encode_blocks
from dynamic_slam_ros.support.arrays import Export, Stored
from dynamic_slam_ros.values.results import UNKNOWN_CLASS, ObjectState
from dynamic_slam_ros.values.storage import export_group, members
from dynamic_slam_ros.vision.depth_view import DepthView


def export_object_map(objects: ObjectMap) -> Export:
    yield from export_group("map/objects", count=len(objects.models))
    for index, model in enumerate(objects.models.values()):
        name, state = f"map/objects/{index}", model.state
        # Shape completion needs the whole band, but makes nothing of what is unknown and gone.
        is_packed = not model.present and state.class_name == UNKNOWN_CLASS
        yield from _export_volume(f"{name}/volume", model.volume, is_packed)
        yield from export_group(
            name,
            id=state.id,
            class_name=state.class_name,
            confidence=state.confidence,
            pose=state.world_from_object,
            box=state.box,
            has_moved=state.has_moved,
            present=model.present,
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


def restore_object_map(objects: ObjectMap, stored: Stored) -> None:
    for name in members(stored, "map/objects"):
        model = _restore_object(stored, name, objects.max_depth)
        objects.models[model.state.id] = model


def _export_volume(name: str, volume: ObjectVolume, is_packed: bool) -> Export:
    blocks, size = volume.blocks, volume.voxel_size
    yield from export_group(name, count=int(not is_packed), voxel_size=size, views=volume.views)
    if is_packed:
        yield f"{name}/coordinates", blocks.coordinates[: blocks.count].copy()
        yield f"{name}/voxels", encode_blocks(blocks, size, volume.least_viability)
    else:
        yield f"{name}/0", blocks.pack(np.arange(blocks.count))


def _restore_object(stored: Stored, name: str, max_depth: float) -> ObjectModel:
    volume = ObjectVolume(float(stored[f"{name}/volume/voxel_size"]), max_depth)
    volume.views = float(stored[f"{name}/volume/views"])
    for piece in members(stored, f"{name}/volume"):
        volume.blocks.unpack(stored[piece])
    if f"{name}/volume/voxels" in stored:
        coordinates, voxels = (stored[f"{name}/volume/{key}"] for key in ("coordinates", "voxels"))
        volume.blocks = decode_blocks(
            coordinates, voxels, volume.voxel_size, volume.least_viability
        )
    if f"{name}/glimpses/count" in stored:
        volume.depth_views = [
            DepthView(
                Camera.from_array(stored[f"{depth_view}/camera"]),
                depth=stored[f"{depth_view}/depth"],
                mask=stored[f"{depth_view}/mask"],
                object_from_camera=stored[f"{depth_view}/object_from_camera"],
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
    present = bool(stored.get(f"{name}/present", True))
    return ObjectModel(volume, state, present, is_in_static_map=not has_moved)
