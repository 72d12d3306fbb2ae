"""Turns a stream of driver messages into frames, the same way live and from a bag."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from enum import Enum

import numpy as np

from dynamic_slam_ros.geometry.lens import Lens
from dynamic_slam_ros.sensors.images.calibration import lens_from_info
from dynamic_slam_ros.sensors.images.decoding import decode_color, decode_depth
from dynamic_slam_ros.sensors.images.pairing import Pairer
from dynamic_slam_ros.sensors.images.rectification import (
    DepthSensor,
    frame_camera,
    rectify_color,
    rectify_depth,
    to_metres,
)
from dynamic_slam_ros.sensors.messages import Message, frame_of, stamp_of
from dynamic_slam_ros.sensors.robot.proprioception import Proprioception
from dynamic_slam_ros.sensors.settings import FrameSettings, InputSettings
from dynamic_slam_ros.sensors.tally import Tally
from dynamic_slam_ros.support.errors import DamagedImage, InputError
from dynamic_slam_ros.support.stamps import SECOND, format_stamp
from dynamic_slam_ros.values.frame import Frame

_FIRST_WAIT = SECOND // 5  # for latched messages: the first frame fixes the map's frame for good
_CAPACITY = 40  # pairs waiting for their calibration or transforms


class Role(Enum):
    """What a topic is for."""

    COLOR, DEPTH, COLOR_INFO, DEPTH_INFO = "color", "depth", "color_info", "depth_info"
    ODOMETRY, TF, TF_STATIC, DESCRIPTION = "odometry", "tf", "tf_static", "robot_description"


class FrameAssembler:
    def __init__(
        self,
        settings: InputSettings,
        frames: FrameSettings,
        tally: Tally,
        lens: Lens | None = None,
        hold: int = 0,
    ) -> None:
        """`settings` must name the image topics. A `lens` overrides `camera_info`."""
        self._settings, self._tally, self._fixed_lens = settings, tally, lens
        self._pairer: Pairer[Message] = Pairer(int(settings.max_pair_offset * SECOND), tally, hold)
        self._robot = Proprioception(frames, tally)
        self._latest: dict[Role, Message] = {}
        self._waiting: deque[tuple[int, Message, Message]] = deque()  # since when, colour, depth
        self._has_begun = False

    def add(self, role: Role, message: Message) -> None:
        self._latest[role] = message
        if role is Role.COLOR:
            self._pairer.add_color(stamp_of(message), message)
        elif role is Role.DEPTH:
            self._pairer.add_depth(stamp_of(message), message)
        elif role is Role.ODOMETRY:
            self._robot.add_odometry(message)
        elif role is Role.DESCRIPTION:
            self._robot.set_description(message.data)
        elif role in (Role.TF, Role.TF_STATIC):
            self._robot.transforms.add_message(message, is_static=role is Role.TF_STATIC)

    def frames(self, now: int, flush: bool = False) -> Iterator[Frame]:
        """The frames that are complete or have waited long enough; `now` is on any steady clock."""
        self._waiting.extend((now, *pair) for pair in self._pairer.pairs(flush))
        while len(self._waiting) > _CAPACITY:
            self._waiting.popleft()
            self._tally.count("without_calibration")
        while self._waiting and (self._fixed_lens or Role.COLOR_INFO in self._latest):
            since, color, depth = self._waiting[0]
            if not flush and self._should_wait(abs(now - since), color):
                return
            self._waiting.popleft()
            self._has_begun = True
            try:
                frame = self._assemble(color, depth)
            except DamagedImage as error:
                self._tally.count(
                    "skipped_images",
                    f"Skipped the image at {format_stamp(stamp_of(color))}: {error}.",
                )
                continue
            yield frame

    @property
    def is_holding_frames(self) -> bool:
        return bool(self._waiting)

    def why_no_frames(self, silent: set[Role] | None = None) -> str:
        """The cause and the remedy. `silent` are roles that were heard once but no longer are."""
        settings = self._settings
        for role, topic in ((Role.COLOR, settings.color_topic), (Role.DEPTH, settings.depth_topic)):
            if role not in self._latest or role in (silent or ()):
                return f"{topic} is silent. Check the driver, or set input.{role.value}_topic."
        if not self._fixed_lens and Role.COLOR_INFO not in self._latest:
            return (
                f"there are no intrinsics: {settings.color_info_topic or 'camera_info'} is silent. "
                "Set input.color_info_topic, or for a recording pass --camera FILE."
            )
        if self._pairer.nearest_miss is not None:
            return (
                "colour and depth do not pair: their stamps are "
                f"{abs(self._pairer.nearest_miss) / SECOND:.3f} s "
                f"apart, over input.max_pair_offset ({settings.max_pair_offset} s). "
                "Synchronise them in the driver, or raise the setting."
            )
        return "the images are damaged, or their stamps do not advance. Check the driver."

    def _should_wait(self, waited: int, color: Message) -> bool:
        if not self._has_begun and waited < _FIRST_WAIT and self._settings.tf_timeout > 0:
            return True
        return waited < self._settings.tf_timeout * SECOND and self._robot.is_waiting(
            self._frame_of(color), stamp_of(color)
        )

    def _assemble(self, color: Message, depth: Message) -> Frame:
        settings, stamp = self._settings, stamp_of(color)
        lens = self._fixed_lens or lens_from_info(
            self._latest[Role.COLOR_INFO], settings.color_topic
        )
        camera, units = frame_camera(lens), decode_depth(depth)
        scale = settings.depth_scale or (1000 if units.dtype == np.uint16 else 1)
        frame = Frame(
            stamp,
            camera,
            rectify_color(decode_color(color), lens, camera),
            rectify_depth(
                to_metres(units, scale, self._tally),
                lens,
                self._depth_sensor(color, depth, lens),
                camera,
            ),
            (stamp_of(depth) - stamp) / SECOND,
            self._robot.state(self._frame_of(color), stamp),
            lens,
        )
        return replace(frame, depth=self._robot.masked_depth(frame, settings.robot_padding))

    def _depth_sensor(self, color: Message, depth: Message, color_lens: Lens) -> DepthSensor | None:
        """None if depth is aligned to colour already."""
        color_frame, depth_frame = self._frame_of(color), frame_of(depth) or self._frame_of(color)
        color_from_depth = self._robot.transforms.lookup(color_frame, depth_frame, None)
        is_apart = color_from_depth is not None and not np.allclose(
            color_from_depth, np.eye(4), atol=1e-4
        )
        if Role.DEPTH_INFO not in self._latest:
            if is_apart:
                self._tally.warn_once(
                    f"Depth is in {depth_frame!r} and colour in {color_frame!r}, but depth has no "
                    "camera_info, so it is taken as aligned. If it is not, "
                    "set input.depth_info_topic."
                )
            return None
        lens = lens_from_info(self._latest[Role.DEPTH_INFO], self._settings.depth_topic)
        scaled = lens.camera.resized(color_lens.camera.width, color_lens.camera.height)
        is_alike = np.allclose(scaled.intrinsics, color_lens.camera.intrinsics, atol=1.0)
        if not is_apart and (is_alike or (self._fixed_lens and depth_frame == color_frame)):
            return None
        if color_from_depth is None:
            raise InputError(
                f"Depth ({depth_frame}) is not aligned to colour ({color_frame}), and TF does not "
                "connect them. Provide /tf_static, or use the driver's aligned depth."
            )
        return DepthSensor(lens, color_from_depth)

    @staticmethod
    def _frame_of(color: Message) -> str:
        return frame_of(color) or "camera_optical_frame"
