"""Tracked frames in; objects, their TF frames, and views of what moves out."""

import sys
from typing import Any

from sensor_msgs.msg import Image, PointCloud2
from tf2_msgs.msg import TFMessage

from dynamic_slam_ros import msg, names
from dynamic_slam_ros.config import Config
from dynamic_slam_ros.evaluation.pictures import overlay
from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.mapping.pace import FusionPace
from dynamic_slam_ros.nodes import conversions, displays
from dynamic_slam_ros.nodes.base import run_node
from dynamic_slam_ros.nodes.channel import ArrayPublisher, ArraySubscription
from dynamic_slam_ros.nodes.conversions import Arrays
from dynamic_slam_ros.nodes.stateful import ReportingNode
from dynamic_slam_ros.objects.storage import export_objects
from dynamic_slam_ros.stages import create_object_tracker
from dynamic_slam_ros.support.arrays import Export
from dynamic_slam_ros.support.runtime import keep_torch_to_one_thread
from dynamic_slam_ros.values.results import TrackedScene
from dynamic_slam_ros.warm_up import warm_object_tracker


class ObjectTrackerNode(ReportingNode):
    def __init__(self) -> None:
        super().__init__("object_tracker")
        warm_object_tracker()
        self._pace = FusionPace()
        self._scenes = ArrayPublisher(self, msg.Scene, names.SCENES)
        self._objects = self.create_publisher(msg.TrackedObjectArray, names.OBJECTS, 300)
        self._tf = self.create_publisher(TFMessage, "/tf", 100)
        self._overlay = self.create_publisher(Image, "dynamic_slam/overlay", 1)
        self._moving = self.create_publisher(PointCloud2, "dynamic_slam/moving_cloud", 1)
        self.start()
        ArraySubscription(self, msg.Scene, names.TRACKED_FRAMES, self._on_frame, depth=3)

    def begin(self, config: Config, is_restart: bool) -> None:
        self._tracker = create_object_tracker(config, repeatable=False)

    def export(self, final: bool) -> Export:
        return iter(list(export_objects(self._tracker)))

    def _on_frame(self, message: Any, arrays: Arrays) -> None:
        if message.camera.epoch != self.epoch:
            return
        with self.stopwatch("object_tracker"):
            scene = self._tracker.track(conversions.from_scene(message, arrays).tracked)
            header = message.camera.header
            message.objects = [conversions.to_object(state) for state in scene.objects]
            self._objects.publish(
                msg.TrackedObjectArray(header=header, epoch=self.epoch, objects=message.objects)
            )
            if scene.objects and self.config.frames.publish_tf:
                frames = [
                    (self.config.frames.named(f"object_{state.id}"), state.world_from_object)
                    for state in scene.objects
                ]
                self._tf.publish(
                    TFMessage(
                        transforms=[conversions.to_transform(header, *frame) for frame in frames]
                    )
                )
            if self._pace.is_due(scene.tracked) and self._scenes.is_wanted:
                self._scenes.publish(
                    message, arrays if scene.owners is None else {**arrays, "owners": scene.owners}
                )
            self._show(scene, message)
        self.frame_done()

    def _show(self, scene: TrackedScene, message: Any) -> None:
        tracked = scene.tracked
        if self._overlay.get_subscription_count():
            self._overlay.publish(displays.image(message.frame.header, overlay(scene)))
        if self._moving.get_subscription_count() and tracked.has_pose:
            points = tracked.frame.camera.points(tracked.frame.depth, tracked.static < 0.5)[::3]
            self._moving.publish(
                displays.cloud(
                    message.camera.header, se3.transform(tracked.world_from_camera, points)
                )
            )


def main() -> int:
    keep_torch_to_one_thread()
    return run_node(ObjectTrackerNode, niceness=10)


if __name__ == "__main__":
    sys.exit(main())
