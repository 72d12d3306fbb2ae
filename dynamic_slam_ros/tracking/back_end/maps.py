"""Which keyframes form one map."""

from collections.abc import Iterable

import numpy as np

from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.tracking.back_end.links import Link, LinkKind


def map_ids(links: list[Link], keyframe_count: int, loaded_count: int) -> Array:
    """(N,) int32, as for `TrackedFrame.keyframe_maps`.

    A map is what visual links join, and its id is the index of its first keyframe. Maps that more
    than a guess relates form a group. The group with the most keyframes is the placed one, counting
    only loaded keyframes if there are any. A map in another group gets the id -1 - index. So does
    one that began with a slide and has not been tracked firmly since.
    """
    maps = _components((link for link in links if link.is_visual), keyframe_count)
    groups = _components((link for link in links if link.kind != LinkKind.GUESS), keyframe_count)
    placed = np.bincount(groups[: loaded_count or None], minlength=1).argmax()
    slid = {link.newer for link in links if link.kind == LinkKind.SLID}
    firm = {maps[link.newer] for link in links if link.rests_on_images}
    is_placed = (groups == placed) & ~np.isin(maps, list(slid - firm))
    return np.where(is_placed, maps, -1 - maps).astype(np.int32)


def _components(links: Iterable[Link], count: int) -> Array:
    """Per keyframe, the first one that it is connected to (union-find)."""
    parents = list(range(count))

    def root(index: int) -> int:
        while parents[index] != index:
            parents[index] = parents[parents[index]]
            index = parents[index]
        return index

    for link in links:
        first, second = sorted((root(link.older), root(link.newer)))
        parents[second] = first
    return np.array([root(index) for index in range(count)], np.int64)
