"""Stands the map upright on the floor, and gives keyframes the floor that keeps it so."""

import logging
import math
from dataclasses import replace

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.stamps import SECOND
from dynamic_slam_ros.tracking.back_end.keyframes import FloorPlane, KeyframeGraph
from dynamic_slam_ros.tracking.floor.mount import MountCorrection
from dynamic_slam_ros.tracking.floor.parameters import FloorParameters
from dynamic_slam_ros.tracking.floor.planes import Plane, find_planes
from dynamic_slam_ros.tracking.front_end.map_origin import pose_on_base, pose_over_floor
from dynamic_slam_ros.values.frame import Frame
from dynamic_slam_ros.values.levelling import Levelling
from dynamic_slam_ros.values.sensor_model import SensorModel

_log = logging.getLogger(__name__)
_IMAGE_UP = np.array([0.0, -1.0, 0.0])


class Leveller:
    """A loaded map keeps its frame: it is held level if it was, but never stood up."""

    def __init__(self, graph: KeyframeGraph, params: FloorParameters | None = None) -> None:
        self._graph, self._params = graph, params or FloorParameters()
        self.mount = MountCorrection(self._params.mount)
        self._may_move_map = not graph
        self._has_had_base = False
        self._told: Array | None = None  # this frame's base_from_camera, as TF has it
        self._levels = [0.0]  # m; the heights of the floors that the robot has been on
        self._moves: tuple[tuple[int, Array], ...] = ()
        self._looked_at: tuple[int, Array] = (0, np.full(3, np.inf))  # stamp and position

    @property
    def levelling(self) -> Levelling:
        mount = self.mount.roll_and_pitch if len(self.mount) else None
        return Levelling(self._graph.is_upright, mount, self.mount.told_from_true, self._moves)

    def remounted(self, frame: Frame, sensor: SensorModel) -> Frame:
        """The frame with its mount corrected. Call it first, for every frame."""
        self._told = frame.robot.base_from_camera
        if self._told is None:
            return frame
        if not self._graph or not self._has_had_base and not len(self.mount):
            self._under_wheels(frame, frame.depth, sensor)
        return replace(frame, robot=self.mount.applied_to(frame.robot))

    def first_pose(self, frame: Frame, sensor: SensorModel) -> Array:
        """`world_from_camera` for the frame that begins the map."""
        self._has_had_base, self._graph.levelled_at = self._told is not None, 0
        if self._has_had_base:
            return pose_on_base(frame.robot, self.mount.floor_height)
        if floor := self._lowest_floor(frame, frame.depth, _IMAGE_UP, sensor):
            return pose_over_floor(se3.BODY_FROM_OPTICAL, floor.up, floor.height)
        self._graph.levelled_at = None
        return se3.BODY_FROM_OPTICAL.copy()

    def observe(
        self, frame: Frame, static: Array, pose: Array, anchor: int, sensor: SensorModel
    ) -> Array | None:
        """Take a well tracked frame, which may just have become the keyframe `anchor`.

        Gives a `new_from_old` if the whole map must be moved to stand upright.
        """
        graph, params = self._graph, self._params
        can_move = self._may_move_map and graph.maps[anchor] >= 0
        if self._told is not None and not self._has_had_base:
            self._has_had_base = can_move or not self._may_move_map
            if can_move and (upright := self._on_late_base(frame, pose)) is not None:
                return self._moved(frame.stamp, anchor, upright @ se3.inverse(pose))

        is_keyframe = graph.keyframes[anchor].stamp == frame.stamp and anchor == len(graph) - 1
        from_floor = self._distance_to(self._floor_carriers(), pose, anchor) if is_keyframe else 0.0
        wants_floor = graph.is_upright and from_floor > params.spacing
        if not wants_floor and not self._is_due(frame.stamp, pose, can_move):
            return None
        self._looked_at, depth = (frame.stamp, pose[:3, 3]), frame.depth * (static > 0.5)
        if self._told is not None:
            planes = self._under_wheels(frame, depth, sensor)
            if can_move and not graph.is_upright:  # Another map has become the placed one.
                upright = pose_on_base(frame.robot, self.mount.floor_height)
                return self._moved(frame.stamp, anchor, upright @ se3.inverse(pose))
        elif can_move and (floor := self._new_floor(frame, depth, pose, sensor)):
            upright = pose_over_floor(pose, floor.up, floor.height)
            return self._moved(frame.stamp, anchor, upright @ se3.inverse(pose))
        else:
            most_tilt = params.tilt_gate[2]
            planes = (
                self._planes(frame, depth, pose[2, :3], most_tilt, sensor) if wants_floor else []
            )
        if wants_floor:
            from_level = min(from_floor, self._distance_to([graph.levelled_at or 0], pose, anchor))
            floors = (self._as_floor(plane, pose, from_level) for plane in planes)
            graph.keyframes[anchor].floor = next(filter(None, floors), None)
        return None

    def _is_due(self, stamp: int, pose: Array, can_move: bool) -> bool:
        params, (then, there) = self._params, self._looked_at
        if abs(stamp - then) < params.search_interval * SECOND:
            return False
        if self._told is None:
            return can_move and (not self._graph.is_upright or self._may_be_over_table(pose))
        return (
            len(self.mount) < params.mount.first_samples
            or math.dist(pose[:3, 3], there) > params.mount.spacing
        )

    def _on_late_base(self, frame: Frame, pose: Array) -> Array | None:
        """The upright pose, unless the floor has levelled the map and it is too late to move it."""
        upright, params = pose_on_base(frame.robot, self.mount.floor_height), self._params
        is_early = abs(frame.stamp - self._graph.keyframes[0].stamp) < params.late_base * SECOND
        is_level = (
            self._graph.is_upright
            and pose[2, :3] @ upright[2, :3] > math.cos(params.mount.most_error)
            and abs(pose[2, 3] - upright[2, 3]) < params.hand_held.table_height
        )
        return upright if is_early or not is_level else None

    def _new_floor(
        self, frame: Frame, depth: Array, pose: Array, sensor: SensorModel
    ) -> Plane | None:
        """The first floor of a hand-held camera, or one beneath what has passed for it."""
        if not self._graph.is_upright:
            return self._lowest_floor(frame, depth, _IMAGE_UP, sensor)
        if not self._may_be_over_table(pose):
            return None
        floor = self._lowest_floor(frame, depth, pose[2, :3], sensor)
        is_lower = floor and floor.height > pose[2, 3] + self._params.hand_held.table_height
        return (
            floor
            if floor and is_lower and floor.tilt_from(pose[2, :3]) < self._params.tilt_gate[2]
            else None
        )

    def _may_be_over_table(self, pose: Array) -> bool:
        return not self._has_had_base and pose[2, 3] < self._params.hand_held.least_height

    def _lowest_floor(
        self, frame: Frame, depth: Array, up: Array, sensor: SensorModel
    ) -> Plane | None:
        params = self._params.hand_held
        for plane in self._planes(frame, depth, up, params.most_tilt, sensor):
            is_no_table = plane.height > params.least_height or plane.width > params.least_width
            if (
                is_no_table
                and plane.beneath < params.most_beneath
                and plane.height < params.most_height
            ):
                return plane
        return None

    def _under_wheels(self, frame: Frame, depth: Array, sensor: SensorModel) -> list[Plane]:
        assert self._told is not None
        planes = self._planes(
            frame, depth, self._told[2, :3], self._params.mount.most_error, sensor
        )
        return [plane] if (plane := self.mount.learn(planes, self._told)) else []

    def _as_floor(self, plane: Plane, pose: Array, from_floor: float) -> FloorPlane | None:
        """None for a ramp or a table. A robot that stands on a level plane is on a new floor."""
        params = self._params
        tilt_gate, height_gate = (
            min(least + growth * min(from_floor, 1e3), most)
            for least, growth, most in (params.tilt_gate, params.height_gate)
        )
        if plane.tilt_from(pose[2, :3]) > tilt_gate + 2 * plane.tilt_sigma:
            return None
        height = float(se3.transform(pose, plane.centre)[2])
        level = min(self._levels, key=lambda known: abs(known - height))
        if abs(level - height) > height_gate:
            if self._told is None:
                return None
            self._levels.append(level := height)
        lever = float(np.linalg.norm(plane.centre))
        return FloorPlane(
            up=plane.up,
            height=plane.height + level,
            tilt_sigma=math.hypot(params.tilt_sigma, plane.tilt_sigma),
            height_sigma=math.hypot(params.height_sigma, lever * plane.tilt_sigma),
        )

    def _floor_carriers(self) -> list[int]:
        return [index for index, keyframe in enumerate(self._graph.keyframes) if keyframe.floor]

    def _distance_to(self, keyframes: list[int], pose: Array, anchor: int) -> float:
        """Metres to the nearest of them that more than a guess relates to the camera."""
        maps = np.minimum(self._graph.maps, 0)
        related = [index for index in keyframes if maps[index] == maps[anchor]]
        distances = np.linalg.norm(self._graph.poses[related, :3, 3] - pose[:3, 3], axis=1)
        return float(distances.min(initial=np.inf))

    def _moved(self, stamp: int, anchor: int, new_from_old: Array) -> Array:
        _log.warning("The map now stands upright on the floor. All poses have jumped with it.")
        self._graph.levelled_at, self._levels = anchor, [0.0]
        self._moves = (*self._moves, (stamp, new_from_old))
        return new_from_old

    def _planes(
        self, frame: Frame, depth: Array, up: Array, most_tilt: float, sensor: SensorModel
    ) -> list[Plane]:
        return find_planes(frame.camera, depth, up, most_tilt, sensor, self._params.planes)
