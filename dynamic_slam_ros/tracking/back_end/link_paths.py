"""What the links say of every keyframe's pose, seen from one keyframe.

Links that share a keyframe share its errors, so a solver's marginal covariance, which takes them
as independent, shrinks with every link and is soon far too small. The covariance along the most
certain chain of links (the Dijkstra projection of Bosse et al.'s Atlas) counts nothing twice.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import kernel
from dynamic_slam_ros.tracking.back_end.links import Link

_LEVER = 2.0  # metres at which an error of rotation is compared with one of position
_LINK = np.dtype(
    [
        ("ends", "i8", 2),
        ("pose", "f8", (4, 4)),
        ("covariance", "f8", (6, 6)),
        ("has_odometry", "?"),
        ("rests_on_images", "?"),
        ("is_active", "?"),
    ],
    align=True,
)


@dataclass(frozen=True)
class Paths:
    """The most certain chain of links from a source to each of N keyframes."""

    last_link: Array  # (N,) row of the table; -1 for the source and for what it cannot reach
    length: Array  # (N,) metres; infinite for what it cannot reach
    poses: Array  # (N, 4, 4) source_from_keyframe, by the links' own measurements
    covariances: Array  # (N, 2, 6, 6) in the source's frame: from links without odometry, and with

    @property
    def own_covariances(self) -> Array:
        """(N, 6, 6): of each keyframe against the source, over twists in its own frame."""
        return _in_own_frames(self.poses, self.covariances.sum(axis=1))


class LinkTable:
    """Links as arrays, for the search. A withdrawn link keeps its row."""

    def __init__(self) -> None:
        self.links: list[Link] = []
        self._row_of: dict[Link, int] = {}
        self._rows = np.zeros(256, _LINK)

    def set_active(self, link: Link, is_active: bool) -> None:
        if link not in self._row_of:
            row = self._row_of[link] = len(self.links)
            self.links.append(link)
            if row == len(self._rows):
                self._rows = np.concatenate([self._rows, np.zeros_like(self._rows)])
            ends = link.older, link.newer
            self._rows[row] = (
                ends,
                link.older_from_newer,
                link.covariance,
                link.has_odometry,
                link.rests_on_images,
                False,
            )
        self._rows["is_active"][self._row_of[link]] = is_active

    def paths_from(self, source: int, keyframe_count: int, error_scale: float = 1.0) -> Paths:
        """`error_scale` multiplies the sigmas of the links that rest on images."""
        rows = self._rows[: len(self.links)]
        order, last_link = _search(rows, source, keyframe_count, error_scale)
        return Paths(last_link, *_compose(rows, order, last_link, error_scale))

    def unsatisfied(self, poses: Array, metres: float, radians: float) -> list[Link]:
        """The active links that keyframes at `poses` miss by more than this."""
        return [
            self.links[row]
            for row in _unsatisfied(self._rows[: len(self.links)], poses, metres, radians)
        ]

    def links_to(self, keyframe: int, paths: Paths) -> list[Link]:
        chain = []
        while (row := paths.last_link[keyframe]) >= 0:
            link = self.links[row]
            chain.append(link)
            keyframe = link.older + link.newer - keyframe
        return chain


@kernel
def _unsatisfied(rows: Array, poses: Array, metres: float, radians: float) -> list[int]:
    found = []
    for row in range(len(rows)):
        older, newer = rows[row]["ends"][0], rows[row]["ends"][1]
        error = se3.log(
            se3.relative(rows[row]["pose"].copy(), se3.relative(poses[older], poses[newer]))
        )
        distance2, angle2 = (
            error[0] ** 2 + error[1] ** 2 + error[2] ** 2,
            error[3] ** 2 + error[4] ** 2 + error[5] ** 2,
        )
        if rows[row]["is_active"] and (distance2 > metres**2 or angle2 > radians**2):
            found.append(row)
    return found


@kernel
def _search(rows: Array, source: int, count: int, error_scale: float) -> tuple[Array, Array]:
    """Dijkstra's algorithm on variance. The keyframes as they are reached, and by which link."""
    first, following = np.full(count, -1), np.full(2 * len(rows), -1)
    for row in range(len(rows)):
        if rows[row]["is_active"]:
            for side in range(2):
                keyframe = rows[row]["ends"][side]
                following[2 * row + side], first[keyframe] = first[keyframe], 2 * row + side
    order, last_link, reached = np.empty(count, np.int64), np.full(count, -1), 0
    is_reached, frontier = np.zeros(count, np.bool_), [(0.0, source, -1)]
    while frontier:
        variance, keyframe, row = heapq.heappop(frontier)
        if is_reached[keyframe]:
            continue
        is_reached[keyframe], last_link[keyframe], order[reached] = True, row, keyframe
        reached += 1
        end = first[keyframe]
        while end >= 0:
            link = rows[end // 2]
            other, onward = link["ends"][1 - end % 2], variance
            factor = error_scale**2 if link["rests_on_images"] else 1.0
            for axis in range(6):
                onward += factor * link["covariance"][axis, axis] * (1.0 if axis < 3 else _LEVER**2)
            if not is_reached[other]:
                heapq.heappush(frontier, (onward, other, end // 2))
            end = following[end]
    return order[:reached], last_link


@kernel
def _compose(
    rows: Array, order: Array, last_link: Array, error_scale: float
) -> tuple[Array, Array, Array]:
    count = len(last_link)
    length, poses = np.full(count, np.inf), np.zeros((count, 4, 4))
    covariances = np.zeros((count, 2, 6, 6))
    length[order[0]] = 0.0
    for axis in range(4):
        poses[order[0], axis, axis] = 1.0
    for keyframe in order[1:]:
        link = rows[last_link[keyframe]]
        older, newer, step = link["ends"][0], link["ends"][1], link["pose"].copy()
        before = older + newer - keyframe
        pose = se3.compose(poses[before], step if keyframe == newer else se3.inverse(step))
        for a in range(4):
            for b in range(4):
                poses[keyframe, a, b] = pose[a, b]
        length[keyframe] = length[before] + np.sqrt(
            step[0, 3] ** 2 + step[1, 3] ** 2 + step[2, 3] ** 2
        )
        factor = error_scale**2 if link["rests_on_images"] else 1.0
        added = se3.carry_covariance(poses[newer], link["covariance"].copy())
        for a in range(6):
            for b in range(6):
                for part in range(2):
                    covariances[keyframe, part, a, b] = covariances[before, part, a, b]
                covariances[keyframe, 1 if link["has_odometry"] else 0, a, b] += (
                    factor * added[a, b]
                )
    return length, poses, covariances


@kernel
def _in_own_frames(poses: Array, covariances: Array) -> Array:
    for i in range(len(poses)):
        own = se3.carry_covariance(se3.inverse(poses[i]), covariances[i])
        for a in range(6):
            for b in range(6):
                covariances[i, a, b] = own[a, b]
    return covariances
