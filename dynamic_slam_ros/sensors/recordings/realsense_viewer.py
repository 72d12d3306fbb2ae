"""A bag of the RealSense Viewer or SDK, presented as if a ROS driver had been recorded.

Its messages have ROS types, but images name no frame and, from SDK 2.49, end in their depth scale.
Each stream's extrinsics are a bare `Transform` on a topic of their own.
"""

import re
import struct
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.sensors import messages
from dynamic_slam_ros.sensors.recordings import bag_writer as msg
from dynamic_slam_ros.sensors.recordings.bag_storage import Bag, Record, Topic

_STREAM = re.compile(r"/(device_\d+)/(sensor_\d+)/(\w+_\d+)/")
_EXTRINSICS = re.compile(_STREAM.pattern + r"tf/(\d+)")
_TF_STATIC = "/tf_static"
_LENGTH, _SCALE = struct.Struct("<I"), struct.Struct("<f")


def is_viewer_bag(bag: Bag) -> bool:
    return any(_STREAM.match(topic) and topic.endswith("/image/data") for topic in bag.topics)


class ViewerBag:
    """Has the `path`, `topics` and `records` of a `Bag`."""

    def __init__(self, bag: Bag) -> None:
        self._bag = bag
        self.path = bag.path
        self.topics = {
            name: topic
            for name, topic in bag.topics.items()
            if _STREAM.match(name) and topic.type in (messages.IMAGE, messages.CAMERA_INFO)
        }
        self.topics[_TF_STATIC] = Topic(messages.TF_MESSAGE, 1)

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        if _TF_STATIC in topics:
            yield Record(_TF_STATIC, messages.TF_MESSAGE, 0, msg.serialised(self._extrinsics()))
        for record in self._bag.records([topic for topic in topics if topic in self.topics]):
            with suppress(struct.error):  # Whoever decodes a damaged message counts it.
                record = _as_driver_sends(record)
            yield record

    def depth_scale(self, depth_topic: str) -> float:
        """Units per metre, or 0 if the bag does not say."""
        metres = 0.0
        with suppress(struct.error, StopIteration):
            data = next(self._bag.records([depth_topic])).data
            (metres,) = _SCALE.unpack_from(data, _end_of_image(data))
        if not metres > 0:
            option = depth_topic.rsplit("/", 3)[0] + "/option/Depth Units/value"
            metres = next((record.decode().data for record in self._bag.records([option])), 0.0)
        return float(f"{1 / metres:.6g}") if metres > 0 else 0.0  # as exact as a float32 is

    def _extrinsics(self) -> messages.Message:
        """Each is the pose of a reference stream, by number, in the stream that it is filed by."""
        found = {name: match for name in self._bag.topics if (match := _EXTRINSICS.fullmatch(name))}
        edges = []
        for record in self._bag.records(found):
            device, _, _, number = found[record.topic].groups()
            transform = record.decode()
            stream_from_reference = se3.from_xyz_quaternion(
                list(messages.pose_values(transform.translation, transform.rotation))
            )
            reference = f"{device}_reference_{number}_optical_frame"
            edges.append((reference, _frame_of(record.topic), se3.inverse(stream_from_reference)))
        return msg.transforms(0, edges)


def _frame_of(topic: str) -> str:
    device, _, stream = topic.split("/")[1:4]
    return f"{device}_{stream.lower()}_optical_frame"


def _as_driver_sends(record: Record) -> Record:
    """In ROS 1's wire format, a header is three integers and then the frame's name."""
    data, frame = record.data, _frame_of(record.topic).encode()
    end = _end_of_image(data) if record.type == messages.IMAGE else len(data)
    parts = data[:12], _LENGTH.pack(len(frame)), frame, data[_after_string(data, 12) : end]
    return replace(record, data=b"".join(parts))


def _end_of_image(data: bytes) -> int:
    encoding = _after_string(data, 12) + 8  # past the header, the height and the width
    pixels = _after_string(data, encoding) + 5  # past the byte order and the step
    return _after_string(data, pixels)


def _after_string(data: bytes, start: int) -> int:
    return start + _LENGTH.size + _LENGTH.unpack_from(data, start)[0]
