"""A bag as a stream of frames."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path

from dynamic_slam_ros.geometry.lens import Lens
from dynamic_slam_ros.geometry.trajectory import Trajectory
from dynamic_slam_ros.sensors.assembler import FrameAssembler
from dynamic_slam_ros.sensors.clocks.depth_clock import DepthClock
from dynamic_slam_ros.sensors.clocks.opening import with_opening_paired_anew
from dynamic_slam_ros.sensors.images.topic_names import roles_of
from dynamic_slam_ros.sensors.messages import POSE_STAMPED, Message, pose_of, stamp_of
from dynamic_slam_ros.sensors.recordings.bag_storage import Bag, Record
from dynamic_slam_ros.sensors.recordings.realsense_viewer import ViewerBag, is_viewer_bag
from dynamic_slam_ros.sensors.recordings.topics import AnyBag, find_topics, robot_topics
from dynamic_slam_ros.sensors.roles import Role
from dynamic_slam_ros.sensors.settings import FrameSettings, InputSettings
from dynamic_slam_ros.sensors.tally import Tally
from dynamic_slam_ros.support.errors import InputError
from dynamic_slam_ros.support.stamps import SECOND
from dynamic_slam_ros.values.frame import Frame

GROUND_TRUTH = "/ground_truth/"
_REORDERING = SECOND // 10
_SENT_ONCE = (Role.COLOR_INFO, Role.DEPTH_INFO, Role.TF_STATIC, Role.DESCRIPTION)


class BagRecording:
    """A ROS 2 or ROS 1 bag. Its topics are found unaided unless the settings name them."""

    def __init__(
        self, path: Path, settings: InputSettings, frames: FrameSettings, lens: Lens | None
    ) -> None:
        self.tally = Tally()
        bag = Bag(path)
        self.bag: AnyBag = ViewerBag(bag) if is_viewer_bag(bag) else bag
        self.settings = find_topics(self.bag, settings)
        if isinstance(self.bag, ViewerBag) and not settings.depth_scale:
            scale = self.bag.depth_scale(self.settings.depth_topic)
            self.settings = replace(self.settings, depth_scale=scale)
        self.lens = lens
        self._frames = frames
        if lens is None and not self.settings.color_info_topic:
            raise InputError(
                f"{path} has no intrinsics: no camera_info belongs to {self.settings.color_topic}. "
                "Set input.color_info_topic, or pass --camera FILE."
            )
        self.roles = roles_of(self.settings) + robot_topics(self.bag, self.settings.color_topic)

    @property
    def length(self) -> int:
        return self.bag.topics[self.settings.color_topic].count

    @property
    def depth_scale(self) -> float:
        """Units per metre, or 0 for the encoding's usual ones."""
        return self.settings.depth_scale

    @property
    def image_names(self) -> Mapping[int, str]:
        return {}

    def sent_once(self) -> Iterator[tuple[Role, Record]]:
        """The first of whatever may come only once, and so after the first images."""
        for role, topic in self.roles:
            if role in _SENT_ONCE and (first := next(self.bag.records([topic]), None)):
                yield role, first

    def records(self) -> Iterator[tuple[Role, Record]]:
        for record in self.bag.records({topic for _, topic in self.roles}):
            yield from ((role, record) for role, topic in self.roles if topic == record.topic)

    def frames(self) -> Iterator[Frame]:
        return with_opening_paired_anew(self.read_frames, self.tally)

    def read_frames(self, depth_clock: DepthClock) -> Iterator[Frame]:
        """As a live node would make them, with no look ahead."""
        assembler = FrameAssembler(
            self.settings, self._frames, self.tally, self.lens, _REORDERING, depth_clock
        )
        is_empty = True
        for frame in self._assemble(assembler):
            is_empty = False
            yield frame
        if is_empty:
            raise InputError(f"{self.bag.path} gives no frames: {assembler.why_no_frames()}")
        if trouble := assembler.clock_trouble():
            self.tally.warn_once(trouble)

    def messages(self, topic: str) -> Iterator[Message]:
        name = "/" + topic.lstrip("/")
        if name not in self.bag.topics:
            raise InputError(
                f"{self.bag.path} has no topic {name}; it has {', '.join(sorted(self.bag.topics))}."
            )
        decoded = (self._decode(record) for record in self.bag.records([name]))
        return (message for message in decoded if message is not None)

    def ground_truth(self) -> dict[str, Trajectory]:
        return bag_ground_truth(self.bag)

    def _assemble(self, assembler: FrameAssembler) -> Iterator[Frame]:
        for role, record in chain(self.sent_once(), self.records()):
            if (message := self._decode(record)) is not None:
                assembler.add(role, message)
                if role in (Role.COLOR, Role.DEPTH):
                    yield from assembler.frames(record.time)
        yield from assembler.frames(0, flush=True)

    def _decode(self, record: Record) -> Message | None:
        try:
            return record.decode()
        except Exception as error:  # The generated deserialisers fail in many ways.
            self.tally.count(
                "skipped_messages", f"Skipped a damaged message on {record.topic}: {error}."
            )
            return None


def bag_ground_truth(bag: AnyBag) -> dict[str, Trajectory]:
    topics = [
        name
        for name, topic in bag.topics.items()
        if name.startswith(GROUND_TRUTH) and topic.type == POSE_STAMPED
    ]
    truth: dict[str, Trajectory] = {}
    for record in bag.records(topics):
        with suppress(Exception):  # A damaged pose is one pose fewer to compare.
            message = record.decode()
            truth.setdefault(record.topic.removeprefix(GROUND_TRUTH), Trajectory()).append(
                stamp_of(message), pose_of(message.pose)
            )
    return truth
