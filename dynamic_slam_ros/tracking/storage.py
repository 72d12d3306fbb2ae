"""The keyframe graph in the map file."""

import numpy as np

from dynamic_slam_ros.support.arrays import Export, Stored
from dynamic_slam_ros.tracking.back_end.keyframes import KeyframeGraph, Link
from dynamic_slam_ros.tracking.keyframe_images import packed_images, restore_keyframe
from dynamic_slam_ros.values.storage import export_group, members


def export_graph(graph: KeyframeGraph) -> Export:
    yield from export_group("keyframes", count=len(graph), poses=graph.poses)
    for index, keyframe in enumerate(graph.keyframes):
        yield from export_group(
            f"keyframes/{index}",
            stamp=keyframe.stamp,
            camera=keyframe.camera.to_array(),
        )
        yield f"keyframes/{index}/images", packed_images(keyframe)
    yield from export_group(
        "links",
        ends=np.array([(link.older, link.newer) for link in graph.links], np.int64).reshape(-1, 2),
        older_from_newer=np.reshape([link.older_from_newer for link in graph.links], (-1, 4, 4)),
        information=np.reshape([link.information for link in graph.links], (-1, 6, 6)),
    )


def restore_graph(stored: Stored) -> KeyframeGraph:
    """Features are detected anew, so that a file does not depend on the version of a descriptor."""
    graph = KeyframeGraph()
    for name, pose in zip(members(stored, "keyframes"), stored["keyframes/poses"], strict=True):
        graph.add(restore_keyframe(stored, name), pose)
    ends, poses, information = (
        stored[f"links/{key}"] for key in ("ends", "older_from_newer", "information")
    )
    for (older, newer), pose, weight in zip(ends.tolist(), poses, information, strict=True):
        graph.link(Link(older, newer, pose, weight))
    return graph
