"""Subscriptions to a camera, on whichever of its driver's known topics are published."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from dynamic_slam_ros.nodes.matched_subscription import MatchedSubscription
from dynamic_slam_ros.nodes.polling import drain
from dynamic_slam_ros.sensors.images.drivers import driver_for
from dynamic_slam_ros.sensors.images.topic_names import (
    is_compressed_topic,
    live_topics,
    roles_of,
    with_existing_streams,
)
from dynamic_slam_ros.sensors.roles import Role
from dynamic_slam_ros.sensors.settings import InputSettings

_QUEUE = 5


class CameraSubscriptions:
    def __init__(
        self, node: Node, settings: InputSettings, on_image: Callable[[Role, Any], None]
    ) -> None:
        self._node, self._wanted, self._on_image = node, settings, on_image
        self.driver = driver_for(settings.color_topic, settings.depth_topic)
        self._images: list[MatchedSubscription] = []
        self._infos: dict[Role, MatchedSubscription] = {}
        self._subscribe(live_topics(settings))

    @property
    def settings(self) -> InputSettings:
        """With the full names of the topics in use."""
        names: dict[str, Any] = {
            f"{role.value}_topic": self._node.resolve_topic_name(topic)
            for role, topic in roles_of(self._chosen)
        }
        return replace(self._chosen, **names)

    def infos(self) -> Iterator[tuple[Role, Any]]:
        for role, matched in self._infos.items():
            yield from ((role, message) for message in drain(matched.subscription))

    def follow_driver(self) -> bool:
        """Take on its topics and their QoS. Returns whether the topics have changed."""
        best = self._chosen
        if self._wanted.color_topic and self._wanted.depth_topic:
            found = with_existing_streams(self._wanted, self._is_published)
            best = live_topics(found) if self._is_published(found.depth_topic) else best
        has_changed = best != self._chosen
        for matched in (*self._images, *self._infos.values()):
            if has_changed:
                matched.close()
            else:
                matched.match()
        if has_changed:
            self._subscribe(best)
        return has_changed

    def _is_published(self, topic: str) -> bool:
        return self._node.count_publishers(self._node.resolve_topic_name(topic)) > 0

    def _subscribe(self, settings: InputSettings) -> None:
        self._chosen, self._images, self._infos = settings, [], {}
        for role, topic in roles_of(settings):
            if role in (Role.COLOR, Role.DEPTH):
                is_compressed = is_compressed_topic(self._node.resolve_topic_name(topic))
                kind = CompressedImage if is_compressed else Image
                callback = partial(self._on_image, role)
                self._images.append(MatchedSubscription(self._node, kind, topic, _QUEUE, callback))
            elif role in (Role.COLOR_INFO, Role.DEPTH_INFO):
                self._infos[role] = MatchedSubscription(self._node, CameraInfo, topic, _QUEUE)
