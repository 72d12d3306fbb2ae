"""The tracked objects in the map file."""

from collections import Counter

import numpy as np

from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.objects.rigid_object import RigidObject
from dynamic_slam_ros.objects.tracker import ObjectTracker
from dynamic_slam_ros.objects.views import Crop, View
from dynamic_slam_ros.support.arrays import Export, Stored
from dynamic_slam_ros.values.storage import export_anchor, export_group, members, restore_anchor


def export_objects(tracker: ObjectTracker) -> Export:
    confirmed = [body for body in tracker.objects if body.id]
    yield from export_group("objects", count=len(confirmed), next_id=tracker.next_id)
    for index, body in enumerate(confirmed):
        name = f"objects/{index}"
        yield from export_anchor(f"{name}/pose", body.anchor)
        yield from export_anchor(f"{name}/first_pose", body.first_anchor)
        yield from export_group(
            name,
            id=body.id,
            box=body.box,
            seen=body.seen,
            colors=body.colors,
            has_moved=body.has_moved,
            detections=body.detections,
            class_names=np.array(list(body.class_scores), str),
            class_scores=np.array(list(body.class_scores.values()), float),
        )
        yield from export_group(f"{name}/views", count=len(body.views))
        for number, view in enumerate(body.views):
            yield from export_group(
                f"{name}/views/{number}",
                camera=view.crop.camera.to_array(),
                gray=view.crop.gray,
                depth=view.crop.depth,
                mask=view.mask,
                object_from_camera=view.object_from_camera,
            )


def restore_objects(tracker: ObjectTracker, stored: Stored) -> None:
    tracker.next_id = int(stored["objects/next_id"])
    tracker.objects = [_restore_object(stored, name) for name in members(stored, "objects")]


def _restore_object(stored: Stored, name: str) -> RigidObject:
    scores = zip(
        stored[f"{name}/class_names"].tolist(), stored[f"{name}/class_scores"].tolist(), strict=True
    )
    seen = int(stored[f"{name}/seen"])
    return RigidObject(
        views=[_restore_view(stored, view) for view in members(stored, f"{name}/views")],
        box=stored[f"{name}/box"],
        anchor=restore_anchor(stored, f"{name}/pose"),
        first_anchor=restore_anchor(stored, f"{name}/first_pose"),
        born=seen,
        seen=seen,
        colors=stored[f"{name}/colors"],
        id=int(stored[f"{name}/id"]),
        has_moved=bool(stored[f"{name}/has_moved"]),
        visible=False,
        class_scores=Counter(dict(scores)),
        detections=int(stored[f"{name}/detections"]),
    )


def _restore_view(stored: Stored, name: str) -> View:
    camera = Camera.from_array(stored[f"{name}/camera"])
    crop = Crop(
        (slice(0, camera.height), slice(0, camera.width)),
        camera,
        stored[f"{name}/gray"],
        stored[f"{name}/depth"],
    )
    return View(crop, stored[f"{name}/mask"], stored[f"{name}/object_from_camera"])
