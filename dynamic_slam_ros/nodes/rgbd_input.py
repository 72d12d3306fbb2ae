"""Driver topics in, frames in shared memory out."""

import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from std_msgs.msg import String
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from dynamic_slam_ros import msg, names
from dynamic_slam_ros.nodes.base import run_node
from dynamic_slam_ros.nodes.channel import ArrayPublisher
from dynamic_slam_ros.nodes.conversions import to_frame
from dynamic_slam_ros.nodes.matched_subscription import MatchedSubscription
from dynamic_slam_ros.nodes.polling import drain, subscribe_polled
from dynamic_slam_ros.nodes.stateful import ReportingNode
from dynamic_slam_ros.sensors.assembler import FrameAssembler, Role
from dynamic_slam_ros.sensors.images.calibration import lens_from_file
from dynamic_slam_ros.sensors.images.topic_names import is_compressed_topic, live_topics, roles_of
from dynamic_slam_ros.sensors.tally import Tally
from dynamic_slam_ros.support.errors import InputError
from dynamic_slam_ros.warm_up import warm_input

_SILENCE = 5.0  # seconds
_IMAGES = (Role.COLOR, Role.DEPTH)
_TYPES = {
    Role.COLOR_INFO: CameraInfo,
    Role.DEPTH_INFO: CameraInfo,
    Role.ODOMETRY: Odometry,
    Role.DESCRIPTION: String,
}


class RgbdInput(ReportingNode):
    def __init__(self) -> None:
        super().__init__("rgbd_input")
        warm_input()
        settings = live_topics(self.config.input)
        resolved: dict[str, Any] = {
            f"{role.value}_topic": self.resolve_topic_name(topic)
            for role, topic in roles_of(settings)
        }
        lens = (
            lens_from_file(Path(self.options["camera_file"]))
            if self.options["camera_file"]
            else None
        )
        tally = Tally()
        self.counts = tally.counts
        self._assembler = FrameAssembler(
            replace(settings, **resolved), self.config.frames, tally, lens
        )
        self._publisher = ArrayPublisher(self, msg.Frame, names.FRAMES)
        self._is_paused = self.config.state.start_paused
        self._last_frame = time.monotonic()
        self._last_heard: dict[Role, float] = {}
        self._refusal = ""
        self._next_warning = time.monotonic() + _SILENCE

        self._matched: dict[Role, MatchedSubscription] = {}
        for role, topic in [*roles_of(settings), (Role.DESCRIPTION, "robot_description")]:
            if role in _IMAGES:
                kind = (
                    CompressedImage
                    if is_compressed_topic(self.resolve_topic_name(topic))
                    else Image
                )
                self._matched[role] = MatchedSubscription(
                    self, kind, topic, 5, partial(self._on_image, role)
                )
            else:
                self._matched[role] = MatchedSubscription(
                    self, _TYPES[role], topic, 100 if role is Role.ODOMETRY else 1
                )
        latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._transforms = {
            Role.TF: subscribe_polled(self, TFMessage, "/tf", 300),
            Role.TF_STATIC: subscribe_polled(self, TFMessage, "/tf_static", latched),
        }
        self.create_service(Trigger, "dynamic_slam/pause", partial(self._set_paused, True))
        self.create_service(Trigger, "dynamic_slam/resume", partial(self._set_paused, False))
        # Runs only while a frame waits for TF.
        self._retry = self.every(0.008, self._publish_frames)
        self.every(0.2, self._match_publishers)
        self.every(1.0, self._warn_of_trouble)

    def health(self) -> tuple[str, dict[str, str]]:
        now, trouble = time.monotonic(), ""
        is_expected = self._last_heard or not self.options["recording"]  # A player starts late.
        if is_expected and not self._is_paused and now - self._last_frame > _SILENCE:
            silent = {
                role for role, heard in self._last_heard.items() if now - heard > _SILENCE / 2
            }
            trouble = (
                f"No frames for {now - self._last_frame:.0f} s: "
                f"{self._refusal or self._assembler.why_no_frames(silent)}"
            )
        if self.get_parameter("use_sim_time").value and self.get_clock().now().nanoseconds == 0:
            trouble += (
                " use_sim_time is set but /clock is silent. Play the bag with --clock, or unset it."
            )
        return trouble.strip(), {"paused": str(self._is_paused)}

    def _on_image(self, role: Role, message: Any) -> None:
        if not self._last_heard:
            self._last_frame = max(self._last_frame, time.monotonic() - _SILENCE / 2)
        self._last_heard[role] = time.monotonic()
        if not self._is_paused:
            self._assembler.add(role, message)
            self._publish_frames()

    def _take_side_inputs(self) -> None:
        matched = {
            role: entry.subscription for role, entry in self._matched.items() if role not in _IMAGES
        }
        for role, subscription in (self._transforms | matched).items():
            for message in drain(subscription):
                self._assembler.add(role, message)

    def _publish_frames(self) -> None:
        self._take_side_inputs()
        try:
            for frame in self.stopwatch.each("input", self._assembler.frames(time.monotonic_ns())):
                self._publisher.publish(*to_frame(frame))
                self._last_frame, self._refusal = time.monotonic(), ""
                self.frame_done()
        except InputError as error:  # The user can mend the driver while this node runs.
            self._refusal = str(error)
            self.counts["refused_images"] += 1
        if self._assembler.is_holding_frames:
            self._retry.reset()
        else:
            self._retry.cancel()

    def _match_publishers(self) -> None:
        self._take_side_inputs()
        for subscription in self._matched.values():
            subscription.match()

    def _warn_of_trouble(self) -> None:
        trouble, _ = self.health()
        if trouble and time.monotonic() > self._next_warning:
            self._next_warning = time.monotonic() + _SILENCE
            self.get_logger().warning(trouble)

    def _set_paused(self, is_paused: bool, _: Any, response: Any) -> Any:
        self._is_paused, self._last_frame, response.success = is_paused, time.monotonic(), True
        return response


def main() -> int:
    return run_node(RgbdInput)


if __name__ == "__main__":
    sys.exit(main())
