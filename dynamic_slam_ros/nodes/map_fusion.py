"""Scenes in; the map, the model view and the files out. It also offers the graph's services."""

import secrets
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from std_msgs.msg import Bool
from std_srvs.srv import Trigger

from dynamic_slam_ros import msg, names, srv
from dynamic_slam_ros.config import Config
from dynamic_slam_ros.evaluation.run_log import PoseEntry, RunLog
from dynamic_slam_ros.geometry.trajectory import Trajectory
from dynamic_slam_ros.map_file import AUTOSAVED, SAVED, check_map, read_map, write_map
from dynamic_slam_ros.mapping.storage import export_map
from dynamic_slam_ros.nodes import conversions, snapshots
from dynamic_slam_ros.nodes.base import LATCHED, run_node
from dynamic_slam_ros.nodes.channel import ArrayPublisher, ArraySubscription
from dynamic_slam_ros.nodes.conversions import Arrays
from dynamic_slam_ros.nodes.map_publishers import MapPublishers
from dynamic_slam_ros.nodes.polling import drain, subscribe_polled
from dynamic_slam_ros.nodes.snapshots import Snapshots
from dynamic_slam_ros.nodes.stateful import StatefulNode
from dynamic_slam_ros.outputs import Outcome, write_outputs
from dynamic_slam_ros.sensors.messages import pose_of, stamp_of
from dynamic_slam_ros.stages import create_map_fusion
from dynamic_slam_ros.support.errors import InputError
from dynamic_slam_ros.support.files import check_writable
from dynamic_slam_ros.support.runtime import keep_torch_to_one_thread
from dynamic_slam_ros.values.results import TrackingState
from dynamic_slam_ros.values.storage import export_group
from dynamic_slam_ros.warm_up import warm_map_fusion

_SNAPSHOT_TIMEOUT = 10.0  # seconds
_MAP_PERIOD, _MAP_SHARE = 2.0, 0.15  # seconds at least; and of the time at most, as the map grows


class MapFusionNode(StatefulNode):
    def __init__(self) -> None:
        super().__init__("map_fusion")
        check_writable(self.out)
        warm_map_fusion()
        self._views = ArrayPublisher(self, msg.ModelView, names.MODEL_VIEW)
        self._epochs = self.create_publisher(msg.Epoch, names.EPOCH, LATCHED)
        self._requests = self.create_publisher(Bool, names.SNAPSHOT_REQUEST, 1)
        self._maps = MapPublishers(self)
        self._stamp, self._next_map = 0, 0.0
        self._asked: float | None = None  # when snapshots for an autosave were requested
        self.start()
        ArraySubscription(self, msg.Scene, names.SCENES, self._on_scene, depth=3)
        self._poses = subscribe_polled(self, msg.CameraPose, names.CAMERA_POSE, 3000)
        self._objects = subscribe_polled(self, msg.TrackedObjectArray, names.OBJECTS, 3000)
        services = {
            "save": (Trigger, lambda _: self._save(self.out / SAVED, with_outputs=True)),
            "save_map": (
                srv.SaveMap,
                lambda request: self._save(Path(request.path or self.out / SAVED)),
            ),
            "load_map": (
                srv.LoadMap,
                lambda request: self._load(request.path, request.localize_only),
            ),
            "reset": (Trigger, lambda _: self._begin_epoch("", localize_only=False)),
        }
        for name, (kind, action) in services.items():
            self.create_service(kind, f"dynamic_slam/{name}", partial(_respond, action))
        self.every(0.5, self._publish)
        self.every(0.25, self._autosave)

    def begin(self, config: Config, is_restart: bool) -> None:
        self._fusion, self._log = create_map_fusion(config), RunLog()
        self._fused, self._next_autosave, self._asked = 0, 0.0, None
        if is_restart:
            with read_map(Path(config.state.load)) as stored:
                self._log.restore(stored)
        self._log.follow(self._fusion.keyframe_poses)
        snapshots.discard(self.out)

    def finish(self) -> None:
        """The other nodes leave their snapshots as they stop."""
        self._update_log()
        with snapshots.collected(self.out, _SNAPSHOT_TIMEOUT if self._log.states else 1.0) as parts:
            if self._log.states:
                self._write(parts, self.out / SAVED, with_outputs=True)
                (self.out / AUTOSAVED).unlink(missing_ok=True)
                self.get_logger().info(f"Saved to {self.out}")

    def _on_scene(self, message: Any, arrays: Arrays) -> None:
        if message.camera.epoch != self.epoch:
            return
        with self.stopwatch("map_fusion"):
            scene = conversions.from_scene(message, arrays)
            self._log.follow(scene.tracked.keyframe_poses)
            self._log.add_picture(scene)
            view = self._fusion.fuse(scene)
            if view is not None and self._views.is_wanted:
                self._views.publish(*conversions.to_model_view(view, self.epoch))
        self._stamp, self._fused = scene.tracked.frame.stamp, self._fused + 1
        self.frame_done()

    def _update_log(self) -> None:
        for message in drain(self._poses):
            if message.epoch == self.epoch:
                anchor = conversions.anchor_of(message) if message.has_pose else None
                self._log.add_pose(
                    PoseEntry(
                        stamp_of(message),
                        TrackingState(message.state),
                        pose_of(message.pose),
                        anchor,
                    )
                )
        for message in drain(self._objects):
            if message.epoch == self.epoch:
                self._log.add_objects(
                    stamp_of(message), map(conversions.from_object, message.objects)
                )

    def _publish(self) -> None:
        self._update_log()
        self._fusion.complete_objects(wait=False)
        self._maps.publish_tracks(self._fusion, self._log, self._stamp)
        if (start := time.monotonic()) > self._next_map:
            self._maps.publish_map(
                self._fusion, self._stamp, (self.epoch, 0 if self.localize_only else self._fused)
            )
            self._next_map = start + max(_MAP_PERIOD, (time.monotonic() - start) / _MAP_SHARE)

    def _autosave(self) -> None:
        """In two steps, so that fusion goes on while the other nodes write."""
        period, now = self.config.state.autosave_period, time.monotonic()
        if self._asked is None:
            if period and self._fused and now > self._next_autosave:
                self._request_snapshots(final=False)
                self._asked = now
            return
        if not snapshots.are_complete(self.out) and now < self._asked + _SNAPSHOT_TIMEOUT:
            return
        self._asked, self._next_autosave = None, now + period
        session = export_group(
            "session",
            id=self.options["session"],
            epoch=self.epoch,
            localize_only=self.localize_only,
        )
        try:
            with snapshots.collected(self.out, 0) as parts:
                self._follow(parts, final=False)
                write_map(
                    self.out / AUTOSAVED,
                    parts.export(with_session=True),
                    export_map(self._fusion),
                    self._log.export(),
                    session,
                )
        except InputError as error:
            self.get_logger().warning(f"The periodic save failed. {error}")

    def _save(self, path: Path, with_outputs: bool = False) -> str:
        # Just after a restart, a request would reach only the nodes that have been discovered.
        deadline = time.monotonic() + _SNAPSHOT_TIMEOUT / 2
        while not self._is_heard_by_all() and time.monotonic() < deadline:
            time.sleep(0.02)
        self._request_snapshots(final=True)
        with snapshots.collected(self.out, _SNAPSHOT_TIMEOUT) as parts:
            self._write(parts, path, with_outputs)
        return str(self.out if with_outputs else path)

    def _write(self, parts: Snapshots, path: Path, with_outputs: bool) -> None:
        self._update_log()
        try:
            self._follow(parts, final=True)
        finally:  # With a node gone there is no whole map to save, but the outputs are still good.
            if with_outputs:
                counts = {**parts.figures("counts"), "map_fusion_dropped": self.counts["dropped"]}
                timings = {
                    **parts.figures("timings"),
                    **self.stopwatch.milliseconds_per(sum(self._log.states.values())),
                }
                name = Path(self.options["recording"]).name or "live"
                write_outputs(
                    self.out,
                    Outcome(
                        name,
                        self.config,
                        self._log,
                        self._fusion,
                        counts,
                        timings,
                        self._ground_truth(),
                    ),
                )
        write_map(path, parts.export(with_session=False), export_map(self._fusion))

    def _follow(self, parts: Snapshots, final: bool) -> None:
        if parts.missing:
            raise InputError(
                f"No state came from {' and '.join(parts.missing)}. It must run, "
                f"and share the folder {self.out}."
            )
        poses = parts.by_node["camera_tracker"]["keyframes/poses"]
        if final and len(poses) >= len(self._fusion.keyframe_poses):
            self._fusion.follow(poses, final=True)
            self._log.follow(poses)

    def _is_heard_by_all(self) -> bool:
        return self._requests.get_subscription_count() >= len(snapshots.NODES)

    def _request_snapshots(self, final: bool) -> None:
        self._asked = None
        snapshots.discard(self.out)
        self._requests.publish(Bool(data=final))

    def _ground_truth(self) -> dict[str, Trajectory]:
        if not self.options["recording"]:
            return {}
        from dynamic_slam_ros.sensors.recordings.recording import (
            ground_truth_of,  # slow, and only for replays
        )

        return ground_truth_of(Path(self.options["recording"]))

    def _load(self, path: str, localize_only: bool) -> str:
        check_map(Path(path))
        return self._begin_epoch(str(Path(path).resolve()), localize_only)

    def _begin_epoch(self, path: str, localize_only: bool) -> str:
        epoch = msg.Epoch(id=secrets.token_hex(4), map_path=path, localize_only=localize_only)
        self.on_epoch(epoch)
        self._epochs.publish(epoch)
        return path


def _respond(action: Callable[[Any], str], request: Any, response: Any) -> Any:
    try:
        response.success, response.message = True, action(request)
    except InputError as error:
        response.success, response.message = False, str(error)
    return response


def main() -> int:
    keep_torch_to_one_thread()
    return run_node(MapFusionNode, niceness=10)


if __name__ == "__main__":
    sys.exit(main())
