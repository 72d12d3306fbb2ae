"""Works out which of a bag's topics are the input."""

import re
from dataclasses import replace
from typing import Any

from dynamic_slam_ros.sensors import messages
from dynamic_slam_ros.sensors.assembler import Role
from dynamic_slam_ros.sensors.images.decoding import DEPTH_ENCODINGS, encoding_of
from dynamic_slam_ros.sensors.images.topic_names import base_topic, info_topic_beside, roles_of
from dynamic_slam_ros.sensors.recordings.bag_storage import Bag
from dynamic_slam_ros.sensors.settings import InputSettings
from dynamic_slam_ros.support.errors import InputError

_NOT_SCENERY = re.compile(
    r"(^|[/_])(ir|infra\d?|mask|masks|instances|labels|overlay|confidence|disparity)([/_]|$)"
)


def robot_topics(bag: Bag, camera_topic: str) -> list[tuple[Role, str]]:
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


def find_topics(bag: Bag, settings: InputSettings) -> InputSettings:
    """`settings` with every topic filled in that the bag has."""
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
    depths = [topic for topic in images if _is_depth(bag, topic)]
    colors = [topic for topic in images if topic not in depths]
    color = settings.color_topic or _choose(
        bag, "color", _nearest(colors, settings.depth_topic), ["color|rgb"]
    )
    depth = settings.depth_topic or _choose(
        bag, "depth", _nearest(depths, settings.color_topic), ["aligned|registered|to_rgb"]
    )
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


def _of_type(bag: Bag, *types: str) -> list[str]:
    return sorted(name for name, topic in bag.topics.items() if topic.type in types)


def _is_depth(bag: Bag, topic: str) -> bool:
    record = next(bag.records([topic]), None)
    encoding = encoding_of(record.decode()) if record else ""
    # JPEG depth counts as depth too, so that it is refused with the reason.
    is_named_so = (
        re.search(r"/depth[^/]*/[^/]+/compressed$", topic) is not None
        and "color" not in topic.rsplit("/", 2)[1]
    )
    return encoding in DEPTH_ENCODINGS or topic.endswith("/compressedDepth") or is_named_so


def _choose(bag: Bag, role: str, candidates: list[str], preferred: list[str]) -> str:
    """Of several forms of one camera's image the best; between cameras, the user must say."""
    candidates = [topic for topic in candidates if not _NOT_SCENERY.search(topic)] or candidates
    for pattern in [*preferred, "rect", "(?<!compressed)(?<!compressedDepth)$", "compressedDepth$"]:
        matching = [topic for topic in candidates if re.search(pattern, topic)]
        if matching and all(_same_camera(topic, matching[0]) for topic in candidates):
            candidates = matching
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        images = ", ".join(_of_type(bag, messages.IMAGE, messages.COMPRESSED_IMAGE))
        raise InputError(
            f"{bag.path} has no {role} images among {images}. Record them, "
            f"or set input.{role}_topic."
        )
    raise InputError(
        f"{bag.path} has several {role} topics: {', '.join(candidates)}. "
        f"Choose one with --set input.{role}_topic=TOPIC."
    )


def _same_camera(a: str, b: str) -> bool:
    """Drivers name topics CAMERA/STREAM/IMAGE."""
    first, second = (base_topic(topic).split("/") for topic in (a, b))
    return first[:-1] == second[:-1] or (first[:-2] == second[:-2] and len(first) > 3)


def _nearest(topics: list[str], other: str) -> list[str]:
    """Those that share the longest namespace with `other`."""

    def shared(topic: str) -> int:
        pairs = zip(topic.split("/"), other.split("/"), strict=False)
        return next((i for i, (a, b) in enumerate(pairs) if a != b), topic.count("/"))

    most = max(map(shared, topics), default=0)
    return [topic for topic in topics if not other or shared(topic) == most]


def _info_for(image_topic: str, infos: list[str]) -> str:
    inside = base_topic(image_topic) + "/camera_info"
    return next((topic for topic in (info_topic_beside(image_topic), inside) if topic in infos), "")
