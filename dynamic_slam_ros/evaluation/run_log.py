"""What happened in a run, frame by frame."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from dynamic_slam_ros.evaluation.pictures import overlay
from dynamic_slam_ros.evaluation.quality import QualityLog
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
from dynamic_slam_ros.values.sensor_model import DEFAULT_SENSOR
from dynamic_slam_ros.values.storage import export_group

_LEAST_THUMBNAILS = 8
_TRAIL = 600  # poses


@dataclass(frozen=True)
class PoseEntry:
    """One frame's pose as first published."""

    stamp: int
    state: TrackingState
    online: Array  # (4, 4) `world_from_camera`
    anchor: Anchored | None  # None if the frame has no pose, not even within a map of its own
    sigmas: tuple[float, float] = (math.inf, math.inf)  # metres and radians, against the origin
    was_published: bool = True  # False for a pose that nothing related to the loaded map yet

    @staticmethod
    def of(tracked: TrackedFrame) -> "PoseEntry":
        return PoseEntry(
            stamp=tracked.frame.stamp,
            state=tracked.state,
            online=tracked.world_from_camera,
            anchor=tracked.anchor if tracked.has_pose or tracked.is_tracked_locally else None,
            sigmas=se3.largest_sigmas(tracked.covariance),
            was_published=tracked.has_pose,
        )


class RunLog:
    """The poses of camera and objects, the quality of each frame, and a few pictures."""

    def __init__(self) -> None:
        self.states: Counter[TrackingState] = Counter()
        self.quality = QualityLog()
        self.sensor = DEFAULT_SENSOR  # as last learnt
        self.thumbnails: list[Array] = []  # evenly spread over the run, however long it gets
        self._entries: list[PoseEntry] = []
        self._objects: defaultdict[int, Trajectory] = defaultdict(Trajectory)  # as first published
        self._keyframe_poses: Array = np.zeros((0, 4, 4))
        self._keyframe_maps: Array = np.zeros(0, np.int32)
        self._scenes, self._thumbnail_stride = 0, 1

    @property
    def map_count(self) -> int:
        """Maps that vision has not joined to each other."""
        return max(len(np.unique(self._keyframe_maps)), 1)

    def add_pose(self, entry: PoseEntry) -> None:
        self.states[entry.state] += 1
        self.quality.add(entry.stamp, entry.state, entry.sigmas)
        if entry.anchor is not None:
            self._entries.append(entry)

    def add_objects(self, stamp: int, objects: Iterable[ObjectState]) -> None:
        for state in objects:
            if state.visible:
                self._objects[state.id].append(stamp, state.world_from_object)

    def add_picture(self, scene: TrackedScene) -> None:
        self.sensor = scene.tracked.sensor
        if self._scenes % self._thumbnail_stride == 0:
            self.thumbnails.append(overlay(scene))
            if len(self.thumbnails) == 2 * _LEAST_THUMBNAILS:
                self.thumbnails = self.thumbnails[::2]
                self._thumbnail_stride = 2 * self._thumbnail_stride
        self._scenes += 1

    def follow(self, keyframe_poses: Array, keyframe_maps: Array | None = None) -> None:
        if keyframe_maps is not None and len(keyframe_maps):
            self._keyframe_maps = keyframe_maps
        old, count = self._keyframe_poses, len(keyframe_poses)
        if 0 < count < len(old):
            self._entries = [
                replace(entry, anchor=entry.anchor.surviving(old, count))
                for entry in self._entries
                if entry.anchor and entry.anchor.keyframe < len(old)
            ]
        self._keyframe_poses = keyframe_poses if count else old

    def online(self) -> Trajectory:
        entries = [
            entry for entry in self._entries if entry.was_published and self._map_of(entry) >= 0
        ]
        return Trajectory([entry.stamp for entry in entries], [entry.online for entry in entries])

    def corrected(self, stride: int = 1) -> Trajectory:
        """Of the frames whose place in the map is known."""
        entries = [entry for entry in self._entries[::stride] if self._map_of(entry) >= 0]
        return Trajectory(
            [entry.stamp for entry in entries], [self._corrected(entry) for entry in entries]
        )

    def unplaced(self) -> dict[int, Trajectory]:
        """By map, the other frames. Their map's place is only a guess."""
        trajectories: defaultdict[int, Trajectory] = defaultdict(Trajectory)
        for entry in self._entries:
            if (map_id := self._map_of(entry)) < 0:
                trajectories[-map_id].append(entry.stamp, self._corrected(entry))
        return dict(trajectories)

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
            online=np.reshape([entry.online for entry in self._entries], (-1, 4, 4)),
            was_published=np.array([entry.was_published for entry in self._entries], bool),
            quality=self.quality.rows,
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
        published = stored.get("log/was_published", np.ones(len(stored["log/stamps"]), bool))
        for stamp, state, online, keyframe, relative, was_published in zip(
            *columns, published, strict=True
        ):
            anchor = Anchored(int(keyframe), relative)
            self.add_pose(
                PoseEntry(
                    int(stamp),
                    TrackingState(state),
                    online,
                    anchor,
                    was_published=bool(was_published),
                )
            )
        if "log/quality" in stored:  # It has the frames without a pose too.
            self.quality = QualityLog(stored["log/quality"])
            self.states = Counter(map(TrackingState, self.quality.rows["state"].tolist()))
        for identity in stored["log/objects"].tolist():
            name = f"log/objects/{identity}"
            self._objects[identity] = Trajectory(
                stored[f"{name}/stamps"].tolist(), list(stored[f"{name}/poses"])
            )

    def _map_of(self, entry: PoseEntry) -> int:
        if entry.anchor is None or entry.anchor.keyframe >= len(self._keyframe_maps):
            return 0 if entry.was_published else -1
        return int(self._keyframe_maps[entry.anchor.keyframe])

    def _corrected(self, entry: PoseEntry) -> Array:
        if entry.anchor is None or entry.anchor.keyframe >= len(self._keyframe_poses):
            return entry.online
        return entry.anchor.in_world(self._keyframe_poses)
