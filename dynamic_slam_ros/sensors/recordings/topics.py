"""Works out which of a bag's topics are the input."""

import re
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

from dynamic_slam_ros.sensors import messages
from dynamic_slam_ros.sensors.images.decoding import DEPTH_ENCODINGS, encoding_of
from dynamic_slam_ros.sensors.images.topic_names import (
    TRANSPORTS,
    base_topic,
    info_topic_beside,
    roles_of,
    with_existing_streams,
)
from dynamic_slam_ros.sensors.recordings.bag_storage import Bag
from dynamic_slam_ros.sensors.recordings.realsense_viewer import ViewerBag
from dynamic_slam_ros.sensors.roles import Role
from dynamic_slam_ros.sensors.settings import InputSettings
from dynamic_slam_ros.support.errors import InputError

AnyBag = Bag | ViewerBag

_NOT_SCENERY = re.compile(
    r"(^|[/_])(ir|infra(red)?\d?|fisheye\d?|mask|masks|instances|labels|overlay|confidence|"
    r"disparity|preview|(rgb|color)_to_depth)([/_]|$)",
    re.IGNORECASE,
)
# The words with which drivers tell one camera's streams apart.
_STREAM_WORD = re.compile(
    r"colou?r|rgb|gr[ae]y|mono|ir|infra(red)?\d?|depth|stereo|aligned|registered|to|raw|rect|"
    r"image|preview|sensor|\d+",
    re.IGNORECASE,
)
_PREFERRED = {
    Role.COLOR: ("(?i)color|rgb", "^(?!.*gr[ae]y)", "^(?!.*right)", "[/_]rect"),
    Role.DEPTH: ("to_(color|rgb)", "aligned|registered", "[/_]rect"),
}


def robot_topics(bag: AnyBag, camera_topic: str) -> list[tuple[Role, str]]:
    """TF and the robot description; of several robots', those nearest the camera's namespace."""
    found = []
    for role, kind in (
        (Role.TF, messages.TF_MESSAGE),
        (Role.TF_STATIC, messages.TF_MESSAGE),
        (Role.DESCRIPTION, messages.STRING),
    ):
        named = [topic for topic in _of_type(bag, kind) if topic.endswith(f"/{role.value}")]
        found += [(role, topic) for topic in _nearest(named, camera_topic)[:1]]
    return found


def find_topics(bag: AnyBag, settings: InputSettings) -> InputSettings:
    """`settings` with every topic filled in that the bag has."""
    settings = with_existing_streams(settings, lambda topic: "/" + topic.lstrip("/") in bag.topics)
    absolute: dict[str, Any] = {
        f"{role.value}_topic": "/" + topic.lstrip("/") for role, topic in roles_of(settings)
    }
    settings = replace(settings, **absolute)
    images = _of_type(bag, messages.IMAGE, messages.COMPRESSED_IMAGE)
    if not images:
        listing = ", ".join(sorted(bag.topics)) or "no messages at all"
        raise InputError(
            f"{bag.path} has no images; it has {listing}. Record the colour and depth topics."
        )
    for role, topic in roles_of(settings):
        if topic not in bag.topics:
            raise InputError(
                f"input.{role.value}_topic is {topic}, "
                f"but {bag.path} has only {', '.join(sorted(bag.topics))}."
            )
    color, depth = _find_streams(bag, settings, images)
    odometry = _nearest(_of_type(bag, messages.ODOMETRY), color)
    odometry = [topic for topic in odometry if topic.endswith("/odom")] or [
        topic for topic in odometry if "truth" not in topic
    ]
    infos = _of_type(bag, messages.CAMERA_INFO)
    color_info = (
        settings.color_info_topic
        or _info_for(color, infos)
        or (infos[0] if len(infos) == 1 else "")
    )
    depth_info = settings.depth_info_topic or _info_for(depth, infos)
    return replace(
        settings,
        color_topic=color,
        depth_topic=depth,
        color_info_topic=color_info,
        depth_info_topic="" if depth_info == color_info else depth_info,
        odometry_topic=settings.odometry_topic or (odometry[0] if len(odometry) == 1 else ""),
    )


def _of_type(bag: AnyBag, *types: str) -> list[str]:
    return sorted(name for name, topic in bag.topics.items() if topic.type in types)


def _find_streams(bag: AnyBag, settings: InputSettings, images: list[str]) -> tuple[str, str]:
    """Depth tells which camera is meant, since a robot has many that give none."""
    depths = [topic for topic in images if _is_depth(bag, topic)]
    colors = [topic for topic in images if topic not in depths]
    depths = [settings.depth_topic] if settings.depth_topic else _scenery(depths)
    beside_depth = {color for depth in depths for color in _belonging(_scenery(colors), depth)}
    color = settings.color_topic or _choose(bag, Role.COLOR, sorted(beside_depth or colors))
    return color, _choose(bag, Role.DEPTH, _belonging(depths, color))


def _is_depth(bag: AnyBag, topic: str) -> bool:
    encoding = ""
    for record in islice(bag.records([topic]), 3):
        with suppress(Exception):  # A damaged message is counted when its turn comes.
            encoding = encoding_of(record.decode())
            break
    stream = "/".join(base_topic(topic).lower().split("/")[-2:])
    if encoding == "mono16" and re.search("color|rgb|mono", stream) and "depth" not in stream:
        return False
    # JPEG depth counts as depth too, so that it is refused with the reason.
    is_named_so = re.search(r"/depth[^/]*/(?![^/]*color)[^/]+/compressed$", topic) is not None
    return encoding in DEPTH_ENCODINGS or topic.endswith("/compressedDepth") or is_named_so


def _scenery(topics: list[str]) -> list[str]:
    return [topic for topic in topics if not _NOT_SCENERY.search(topic)] or topics


def _belonging(topics: list[str], other: str) -> list[str]:
    """Those of the same camera as `other`, or else the nearest."""
    return [topic for topic in topics if _camera(topic) == _camera(other)] or _nearest(
        topics, other
    )


def _choose(bag: AnyBag, role: Role, candidates: list[str]) -> str:
    """Of several forms of one camera's image the best; between cameras, the user must say."""
    if not candidates:
        images = ", ".join(_of_type(bag, messages.IMAGE, messages.COMPRESSED_IMAGE))
        raise InputError(
            f"{bag.path} has no {role.value} images among {images}. Record them, "
            f"or set input.{role.value}_topic."
        )
    if len({_camera(topic) for topic in candidates}) == 1 or _is_stereo_pair(bag, candidates):
        for pattern in _PREFERRED[role]:
            candidates = [topic for topic in candidates if re.search(pattern, topic)] or candidates
    streams = sorted({base_topic(topic) for topic in candidates})
    if len(streams) > 1:
        raise InputError(
            f"{bag.path} has several {role.value} topics: {', '.join(candidates)}. "
            f"Choose one with --set input.{role.value}_topic=TOPIC."
        )
    return next(topic for suffix in TRANSPORTS if (topic := streams[0] + suffix) in candidates)


def _is_stereo_pair(bag: AnyBag, topics: list[str]) -> bool:
    """Whether they are the two eyes of one camera, and not the cameras of two arms."""
    eyes = {_camera(topic) for topic in topics}
    has_own_depth = any(_camera(topic) in eyes for topic in bag.topics if "depth" in topic)
    return len({re.sub("/(left|right)[^/]*$", "", eye) for eye in eyes}) == 1 and not has_own_depth


def _camera(topic: str) -> str:
    """The namespace that is left without the names of stream and image."""
    names = base_topic(topic).split("/")[:-1]
    while names and all(map(_STREAM_WORD.fullmatch, names[-1].split("_"))):
        names.pop()
    return "/".join(names)


def _nearest(topics: list[str], other: str) -> list[str]:
    """Those that share the longest namespace with `other`."""

    def shared(topic: str) -> int:
        pairs = zip(topic.split("/"), other.split("/"), strict=False)
        return next((i for i, (a, b) in enumerate(pairs) if a != b), topic.count("/"))

    most = max(map(shared, topics), default=0)
    return [topic for topic in topics if not other or shared(topic) == most]


def _info_for(image_topic: str, infos: list[str]) -> str:
    places = (
        info_topic_beside(image_topic),
        base_topic(image_topic) + "/camera_info",
        image_topic.removesuffix("/image/data") + "/info/camera_info",  # the RealSense Viewer's
    )
    return next((topic for topic in places if topic in infos), "")
