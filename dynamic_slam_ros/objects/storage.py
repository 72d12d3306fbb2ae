"""The tracked objects in the map file. What version 1 lacks is optional."""

from collections import Counter

import cv2
import numpy as np

from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.objects.crop import Crop
from dynamic_slam_ros.objects.model import Model
from dynamic_slam_ros.objects.parameters import EXISTENCE, MODEL
from dynamic_slam_ros.objects.rigid_object import PlaceView, Rest, RigidObject
from dynamic_slam_ros.objects.tracker import ObjectTracker
from dynamic_slam_ros.objects.views import View
from dynamic_slam_ros.support.arrays import Export, Stored
from dynamic_slam_ros.values.sensor_model import DEFAULT_SENSOR
from dynamic_slam_ros.values.storage import export_anchor, export_group, members, restore_anchor


def export_objects(tracker: ObjectTracker) -> Export:
    confirmed = [body for body in tracker.objects if body.id]
    yield from export_group("objects", count=len(confirmed), next_id=tracker.inventory.next_id)
    for index, body in enumerate(confirmed):
        name, model = f"objects/{index}", body.model
        yield from export_anchor(f"{name}/pose", body.anchor)
        yield from export_anchor(f"{name}/first_pose", body.first_anchor)
        yield from export_group(
            name,
            id=body.id,
            box=model.box,
            seen=body.seen,
            colors=model.histogram,
            has_moved=body.has_moved,
            detections=body.detections,
            class_names=np.array(list(body.class_scores), str),
            class_scores=np.array(list(body.class_scores.values()), float),
            born=body.born,
            present=body.present,
            is_pointed_at=body.is_pointed_at,
            pixel_size=model.pixel_size,
        )
        yield from export_group(f"{name}/views", count=len(model.views))
        for number, view in enumerate(model.views):
            yield from export_group(
                f"{name}/views/{number}",
                camera=view.crop.camera.to_array(),
                color=view.crop.color,
                depth=view.crop.depth,
                mask=view.mask,
                object_from_camera=view.object_from_camera,
            )


def restore_objects(tracker: ObjectTracker, stored: Stored) -> None:
    tracker.inventory.next_id = int(stored["objects/next_id"])
    tracker.objects[:] = [_restore_object(stored, name) for name in members(stored, "objects")]


def _restore_object(stored: Stored, name: str) -> RigidObject:
    """At rest where it was last seen. Its volume is fused anew from its views."""
    views = [_restore_view(stored, view) for view in members(stored, f"{name}/views")]
    box, first = stored[f"{name}/box"], views[0]
    pixel_size = max(
        np.linalg.norm(first.object_from_camera[:3, 3]) / first.crop.camera.fx,
        np.linalg.norm(box[1] - box[0]) / MODEL.pixels_across,
    )
    model = Model(views, float(stored.get(f"{name}/pixel_size", pixel_size)), DEFAULT_SENSOR)
    model.box, model.histogram = box, stored[f"{name}/colors"]
    scores = zip(
        stored[f"{name}/class_names"].tolist(), stored[f"{name}/class_scores"].tolist(), strict=True
    )
    has_moved, seen = bool(stored[f"{name}/has_moved"]), int(stored[f"{name}/seen"])
    places = [PlaceView(view, ~view.mask, keyframe=-1, smear=0.0) for view in views]
    return RigidObject(
        model,
        anchor=restore_anchor(stored, f"{name}/pose"),
        first_anchor=restore_anchor(stored, f"{name}/first_pose"),
        born=int(stored.get(f"{name}/born", 0)),
        seen=seen,
        id=int(stored[f"{name}/id"]),
        # What is handled may have been taken anywhere since the save.
        rest=Rest(is_vacated=True) if has_moved else Rest(places),
        existence=EXISTENCE.most,
        present=bool(stored.get(f"{name}/present", True)),
        visible=False,
        has_moved=has_moved,
        is_pointed_at=bool(stored.get(f"{name}/is_pointed_at", False)),
        class_scores=Counter(dict(scores)),
        detections=int(stored[f"{name}/detections"]),
    )


def _restore_view(stored: Stored, name: str) -> View:
    if f"{name}/color" in stored:
        color = stored[f"{name}/color"]
    else:
        color = cv2.cvtColor(stored[f"{name}/gray"], cv2.COLOR_GRAY2RGB)
    crop = Crop(Camera.from_array(stored[f"{name}/camera"]), color, stored[f"{name}/depth"])
    return View(crop, stored[f"{name}/mask"], stored[f"{name}/object_from_camera"])
