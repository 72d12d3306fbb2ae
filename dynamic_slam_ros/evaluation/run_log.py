"""What happened in a run, frame by frame."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from dynamic_slam_ros.evaluation.pictures import overlay
from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.trajectory import Trajectory
from dynamic_slam_ros.support.arrays import Array, Export, Stored
from dynamic_slam_ros.values.results import (
    Anchored,
    ObjectState,
    TrackedFrame,
    TrackedScene,
    TrackingState,
)
from dynamic_slam_ros.values.storage import export_group

_LEAST_THUMBNAILS = 8
_TRAIL = 600  # poses


@dataclass(frozen=True)
class PoseEntry:
    stamp: int
    state: TrackingState
    online: Array  # `world_from_camera` as first published
    anchor: Anchored | None  # None if the frame has no pose

    @staticmethod
    def of(tracked: TrackedFrame) -> "PoseEntry":
        anchor = tracked.anchor if tracked.has_pose else None
        return PoseEntry(tracked.frame.stamp, tracked.state, tracked.world_from_camera, anchor)


class RunLog:
    def __init__(self) -> None:
        self.states: Counter[TrackingState] = Counter()
        self.thumbnails: list[Array] = []  # evenly spread over the run, however long it gets
        self._entries: list[PoseEntry] = []
        self._objects: defaultdict[int, Trajectory] = defaultdict(Trajectory)  # as first published
        self._keyframe_poses: Array = np.zeros((0, 4, 4))
        self._scenes, self._thumbnail_stride = 0, 1

    def add_pose(self, entry: PoseEntry) -> None:
        self.states[entry.state] += 1
        if entry.anchor is not None:
            self._entries.append(entry)

    def add_objects(self, stamp: int, objects: Iterable[ObjectState]) -> None:
        for state in objects:
            if state.visible:
                self._objects[state.id].append(stamp, state.world_from_object)

    def add_picture(self, scene: TrackedScene) -> None:
        if self._scenes % self._thumbnail_stride == 0:
            self.thumbnails.append(overlay(scene))
            if len(self.thumbnails) == 2 * _LEAST_THUMBNAILS:
                self.thumbnails = self.thumbnails[::2]
                self._thumbnail_stride = 2 * self._thumbnail_stride
        self._scenes += 1

    def follow(self, keyframe_poses: Array) -> None:
        old, count = self._keyframe_poses, len(keyframe_poses)
        if 0 < count < len(old):
            self._entries = [
                replace(entry, anchor=entry.anchor.surviving(old, count))
                for entry in self._entries
                if entry.anchor and entry.anchor.keyframe < len(old)
            ]
        self._keyframe_poses = keyframe_poses if count else old

    def online(self) -> Trajectory:
        return Trajectory(
            [entry.stamp for entry in self._entries], [entry.online for entry in self._entries]
        )

    def corrected(self, stride: int = 1) -> Trajectory:
        entries = self._entries[::stride]
        return Trajectory(
            [entry.stamp for entry in entries], [self._corrected(entry) for entry in entries]
        )

    def object_trajectory(self, identity: int) -> Trajectory:
        """Each pose moves as the camera's did in the same frame."""
        entries = {entry.stamp: entry for entry in self._entries}
        online, corrected = self._objects[identity], Trajectory()
        for stamp, pose in zip(online.stamps, online.poses, strict=True):
            entry = entries.get(stamp)
            corrected.append(
                stamp, self._corrected(entry) @ se3.inverse(entry.online) @ pose if entry else pose
            )
        return corrected

    def recent_trail(self, identity: int) -> Trajectory:
        online = self._objects[identity]
        return Trajectory(online.stamps[-_TRAIL:], online.poses[-_TRAIL:])

    def export(self) -> Export:
        anchors = [entry.anchor for entry in self._entries if entry.anchor]
        yield from export_group(
            "log",
            stamps=np.array([entry.stamp for entry in self._entries], np.int64),
            states=np.array([entry.state for entry in self._entries], np.int8),
            online=np.reshape(self.online().poses, (-1, 4, 4)),
            keyframes=np.array([anchor.keyframe for anchor in anchors], np.int64),
            keyframe_from_camera=np.reshape(
                [anchor.keyframe_from_pose for anchor in anchors], (-1, 4, 4)
            ),
            objects=np.array(list(self._objects), np.int64),
        )
        for identity, trajectory in self._objects.items():
            stamps = np.array(trajectory.stamps, np.int64)
            poses = np.reshape(trajectory.poses, (-1, 4, 4))
            yield from export_group(f"log/objects/{identity}", stamps=stamps, poses=poses)

    def restore(self, stored: Stored) -> None:
        columns = (
            stored[f"log/{key}"]
            for key in ("stamps", "states", "online", "keyframes", "keyframe_from_camera")
        )
        for stamp, state, online, keyframe, relative in zip(*columns, strict=True):
            self.add_pose(
                PoseEntry(
                    int(stamp), TrackingState(state), online, Anchored(int(keyframe), relative)
                )
            )
        for identity in stored["log/objects"].tolist():
            name = f"log/objects/{identity}"
            self._objects[identity] = Trajectory(
                stored[f"{name}/stamps"].tolist(), list(stored[f"{name}/poses"])
            )

    def _corrected(self, entry: PoseEntry) -> Array:
        if entry.anchor is None or entry.anchor.keyframe >= len(self._keyframe_poses):
            return entry.online
        return entry.anchor.in_world(self._keyframe_poses)
