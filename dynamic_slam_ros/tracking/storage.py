"""The keyframe graph in the map file."""

import numpy as np

from dynamic_slam_ros.support.arrays import Export, Stored
from dynamic_slam_ros.tracking.back_end.keyframes import FloorPlane, KeyframeGraph
from dynamic_slam_ros.tracking.back_end.links import Link, LinkKind
from dynamic_slam_ros.tracking.keyframe_images import packed_images, restore_keyframe
from dynamic_slam_ros.values.storage import export_group, members


def export_graph(graph: KeyframeGraph) -> Export:
    yield from export_group("keyframes", count=len(graph), poses=graph.poses, maps=graph.maps)
    for index, keyframe in enumerate(graph.keyframes):
        yield from export_group(
            f"keyframes/{index}",
            stamp=keyframe.stamp,
            camera=keyframe.camera.to_array(),
        )
        yield f"keyframes/{index}/images", packed_images(keyframe)
    floors = {index: each.floor for index, each in enumerate(graph.keyframes) if each.floor}
    yield from export_group(
        "floors",
        levelled_at=-1 if graph.levelled_at is None else graph.levelled_at,
        keyframes=np.fromiter(floors, np.int64),
        planes=np.reshape([[*floor.up, floor.height] for floor in floors.values()], (-1, 4)),
        sigmas=np.reshape(
            [(each.tilt_sigma, each.height_sigma) for each in floors.values()], (-1, 2)
        ),
    )
    yield from export_group(
        "links",
        ends=np.array([(link.older, link.newer) for link in graph.links], np.int64).reshape(-1, 2),
        older_from_newer=np.reshape([link.older_from_newer for link in graph.links], (-1, 4, 4)),
        information=np.reshape([link.information for link in graph.links], (-1, 6, 6)),
        kind=np.array([link.kind for link in graph.links], np.int8),
        has_odometry=np.array([link.has_odometry for link in graph.links], bool),
    )


def restore_graph(stored: Stored) -> KeyframeGraph:
    """Features are detected anew, so that a file does not depend on the version of a descriptor."""
    graph = KeyframeGraph()
    for name, pose in zip(members(stored, "keyframes"), stored["keyframes/poses"], strict=True):
        graph.add(restore_keyframe(stored, name), pose)
    ends = stored["links/ends"].tolist()
    links = zip(
        ends,
        stored["links/older_from_newer"],
        stored["links/information"],
        stored.get("links/kind", np.full(len(ends), LinkKind.TRACKED)).tolist(),
        stored.get("links/has_odometry", np.zeros(len(ends), bool)).tolist(),
        strict=True,
    )
    for (older, newer), pose, information, kind, has_odometry in links:
        graph.link(Link(older, newer, pose, information, LinkKind(kind), has_odometry))
    _restore_floors(graph, stored)
    graph.mark_loaded()
    return graph


def _restore_floors(graph: KeyframeGraph, stored: Stored) -> None:
    if "floors/levelled_at" not in stored:  # version 1
        graph.levelled_at = 0 if stored["map/is_upright"] else None
        return
    graph.levelled_at = at if (at := int(stored["floors/levelled_at"])) >= 0 else None
    columns = (stored[f"floors/{key}"] for key in ("keyframes", "planes", "sigmas"))
    for index, plane, sigmas in zip(*columns, strict=True):
        graph.keyframes[index].floor = FloorPlane(plane[:3], float(plane[3]), *sigmas.tolist())
