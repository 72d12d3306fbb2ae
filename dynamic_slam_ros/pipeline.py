"""All stages in one process. The same frames give the same result."""

from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

from dynamic_slam_ros.config import Config
from dynamic_slam_ros.evaluation.run_log import PoseEntry, RunLog
from dynamic_slam_ros.geometry.frame import Frame
from dynamic_slam_ros.geometry.results import Instances, ModelView, TrackedScene
from dynamic_slam_ros.map_file import write_map
from dynamic_slam_ros.mapping.pace import FusionPace
from dynamic_slam_ros.mapping.storage import export_map
from dynamic_slam_ros.objects.storage import export_objects
from dynamic_slam_ros.segmentation.segmenter import Segmenter
from dynamic_slam_ros.stages import create_camera_tracker, create_map_fusion, create_object_tracker
from dynamic_slam_ros.support.stopwatch import Stopwatch
from dynamic_slam_ros.support.worker import Worker, ahead
from dynamic_slam_ros.tracking.observation import Prepared, prepare
from dynamic_slam_ros.tracking.storage import export_graph


class Pipeline:
    def __init__(self, config: Config, segmenter: Segmenter | None = None) -> None:
        self.camera_tracker = create_camera_tracker(config)
        self.object_tracker = create_object_tracker(config)
        self.fusion = create_map_fusion(config)
        self.log = RunLog()
        self.stopwatch = Stopwatch()
        self._segmenter = segmenter
        self._pace = FusionPace()
        self._mapper: Worker[ModelView | None] = Worker(lag=None)
        self._model_view: ModelView | None = None

    def process(self, frames: Iterable[Frame]) -> Iterator[TrackedScene]:
        """Track each frame, while the next ones are read and the last one is fused."""
        for prepared, instances in ahead(map(self._perceive, self.stopwatch.each("input", frames))):
            with self.stopwatch("camera_tracker"):
                tracked = self.camera_tracker.track(prepared, self._model_view, instances)
            with self.stopwatch("object_tracker"):
                scene = self.object_tracker.track(tracked)
            if self._pace.is_due(tracked):
                self._model_view = self._mapper.wait()
                self._mapper.start(partial(self._fuse, scene))
            self.log.add_pose(PoseEntry.of(tracked))
            self.log.add_objects(tracked.frame.stamp, scene.objects)
            yield scene

    def finish(self) -> None:
        """Close the last loops, and move the map and the trajectory with them."""
        self._mapper.wait()
        self.camera_tracker.finish()
        self.fusion.follow(self.camera_tracker.graph.poses, final=True)
        self.log.follow(self.camera_tracker.graph.poses)

    def save(self, path: Path) -> None:
        self._mapper.join()
        write_map(
            path,
            export_graph(self.camera_tracker.graph),
            export_objects(self.object_tracker),
            export_map(self.fusion),
        )

    def _perceive(self, frame: Frame) -> tuple[Prepared, Instances | None]:
        with self.stopwatch("segmentation"):
            instances = self._segmenter.segment(frame) if self._segmenter else None
        with self.stopwatch("features"):
            return prepare(frame), instances

    def _fuse(self, scene: TrackedScene) -> ModelView | None:
        with self.stopwatch("map_fusion"):
            self.log.add_picture(scene)
            return self.fusion.fuse(scene)
