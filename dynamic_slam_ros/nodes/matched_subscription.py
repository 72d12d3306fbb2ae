"""A subscription that takes on the QoS of whoever publishes."""

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from dynamic_slam_ros.nodes.polling import subscribe_polled


class MatchedSubscription:
    """Reliable where it can be, since large best-effort images get lost; latched likewise."""

    def __init__(
        self,
        node: Node,
        message_type: type,
        topic: str,
        depth: int,
        callback: Callable[[Any], None] | None = None,
    ) -> None:
        """Without a `callback`, `subscription` is to be drained."""
        self._node, self._topic, self._depth = node, topic, depth
        self._subscribe = lambda qos: (
            node.create_subscription(message_type, topic, callback, qos)
            if callback
            else subscribe_polled(node, message_type, topic, qos)
        )
        self._policies = ReliabilityPolicy.BEST_EFFORT, DurabilityPolicy.VOLATILE  # match anything
        self.subscription = self._subscribe(self._profile())
        self.match()

    def match(self) -> None:
        offers = [info.qos_profile for info in self._node.get_publishers_info_by_topic(self._topic)]
        is_reliable = all(offer.reliability == ReliabilityPolicy.RELIABLE for offer in offers)
        is_latched = all(offer.durability == DurabilityPolicy.TRANSIENT_LOCAL for offer in offers)
        policies = (
            ReliabilityPolicy.RELIABLE if is_reliable else ReliabilityPolicy.BEST_EFFORT,
            DurabilityPolicy.TRANSIENT_LOCAL if is_latched else DurabilityPolicy.VOLATILE,
        )
        if offers and policies != self._policies:
            self._policies = policies
            self._node.destroy_subscription(self.subscription)
            self.subscription = self._subscribe(self._profile())

    def close(self) -> None:
        self._node.destroy_subscription(self.subscription)

    def _profile(self) -> QoSProfile:
        return QoSProfile(
            depth=self._depth, reliability=self._policies[0], durability=self._policies[1]
        )
