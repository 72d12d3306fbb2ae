"""Subscriptions that are read when their owner wants, not when a message comes.

Each wake of rclpy's executor costs as much as several messages do, and it takes only one message
per topic per wake, so under load TF would fall behind the images.
"""

from collections.abc import Iterator
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node


class _NeverExecuted(ReentrantCallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False


def subscribe_polled(node: Node, message_type: type, topic: str, qos: Any) -> Any:
    return node.create_subscription(
        message_type, topic, lambda _: None, qos, callback_group=_NeverExecuted()
    )


def drain(subscription: Any) -> Iterator[Any]:
    """The messages that are waiting."""
    while True:
        with subscription.handle:
            taken = subscription.handle.take_message(subscription.msg_type, False)
        if taken is None:
            return
        yield taken[0]
