"""Frames in, instance masks out, at whatever rate the segmenter manages."""

import sys
from pathlib import Path
from typing import Any

from sensor_msgs.msg import Image

from dynamic_slam_ros import msg, names
from dynamic_slam_ros.nodes.base import SlamNode, run_node
from dynamic_slam_ros.nodes.channel import ArrayPublisher, ArraySubscription
from dynamic_slam_ros.nodes.conversions import Arrays, from_frame, to_instances
from dynamic_slam_ros.nodes.matched_subscription import MatchedSubscription
from dynamic_slam_ros.segmentation.segmenter import create_segmenter
from dynamic_slam_ros.segmentation.user_masks import TopicMasks
from dynamic_slam_ros.sensors.recordings.folder_recording import image_names_in


class Segmentation(SlamNode):
    def __init__(self) -> None:
        super().__init__("segmentation")
        settings = self.config.segmentation
        self._segmenter = create_segmenter(
            settings, image_names_in(Path(self.options["recording"]))
        )
        self._publisher = ArrayPublisher(self, msg.Instances, names.INSTANCES)
        if isinstance(self._segmenter, TopicMasks):
            self.every(
                0.25, MatchedSubscription(self, Image, settings.topic, 5, self._segmenter.add).match
            )
        if self._segmenter is not None:
            ArraySubscription(self, msg.Frame, names.FRAMES, self._segment, depth=1)

    def _segment(self, message: Any, arrays: Arrays) -> None:
        if self._segmenter is None or not self._publisher.is_wanted:
            return
        with self.stopwatch("segmentation"):
            instances = self._segmenter.segment(from_frame(message, arrays))
        if instances is not None:
            self._publisher.publish(*to_instances(instances, message.header.frame_id))
            self.frame_done()


def main() -> int:
    return run_node(Segmentation, niceness=10)


if __name__ == "__main__":
    sys.exit(main())
