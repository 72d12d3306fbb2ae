"""All stages in one process. The same frames give the same result."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from dynamic_slam_ros.config import Config
from dynamic_slam_ros.evaluation.run_log import PoseEntry, RunLog
from dynamic_slam_ros.map_file import MapWriter
from dynamic_slam_ros.mapping.pace import FusionPace
from dynamic_slam_ros.mapping.storage import export_map
from dynamic_slam_ros.objects.storage import export_objects
from dynamic_slam_ros.segmentation.segmenter import Segmenter
from dynamic_slam_ros.stages import create_camera_tracker, create_map_fusion, create_object_tracker
from dynamic_slam_ros.support.stopwatch import Stopwatch
from dynamic_slam_ros.support.worker import ahead
from dynamic_slam_ros.tracking.front_end.observation import Prepared, prepare
from dynamic_slam_ros.tracking.storage import export_graph
from dynamic_slam_ros.values.frame import Frame
from dynamic_slam_ros.values.results import Instances, ModelView, TrackedFrame, TrackedScene

_LAG = 3  # frames until the tracker gets a model view; fixed, so that timing changes nothing


class Pipeline:
    def __init__(self, config: Config, segmenter: Segmenter | None = None) -> None:
        self.camera_tracker = create_camera_tracker(config)
        self.object_tracker = create_object_tracker(config)
        self.fusion = create_map_fusion(config)
        self.log = RunLog()
        self.stopwatch = Stopwatch()
        self._segmenter = segmenter
        self._writers: dict[Path, MapWriter] = {}
        self._pace = FusionPace()
        self._object_thread, self._map_thread = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self._model_view: ModelView | None = None

    def process(self, frames: Iterable[Frame]) -> Iterator[TrackedScene]:
        """Track the camera, while other threads read ahead and follow up on earlier frames."""
        pending: deque[Future[tuple[TrackedScene, ModelView | None]]] = deque()
        for prepared, instances in ahead(map(self._perceive, self.stopwatch.each("input", frames))):
            with self.stopwatch("camera_tracker"):
                tracked = self.camera_tracker.track(prepared, self._model_view, instances)
            scene = self._object_thread.submit(self._track_objects, tracked)
            pending.append(self._map_thread.submit(self._fuse, scene))
            if len(pending) > _LAG:
                yield self._collect(*pending.popleft().result())
        while pending:
            yield self._collect(*pending.popleft().result())

    def finish(self) -> None:
        """Close the last loops, and move the map and the trajectory with them."""
        self._catch_up()
        self.camera_tracker.finish()
        graph = self.camera_tracker.graph
        self.fusion.follow(graph.poses, final=True, keyframe_maps=graph.maps)
        self.log.follow(graph.poses, graph.maps)

    def save(self, path: Path) -> None:
        """Saving to the same path again writes only what has changed."""
        self._catch_up()
        self._writers.setdefault(path, MapWriter(path)).write(
            export_graph(self.camera_tracker.graph),
            export_objects(self.object_tracker),
            export_map(self.fusion),
        )

    def _perceive(self, frame: Frame) -> tuple[Prepared, Instances | None]:
        with self.stopwatch("segmentation"):
            instances = self._segmenter.segment(frame) if self._segmenter else None
        with self.stopwatch("features"):
            return prepare(frame), instances

    def _track_objects(self, tracked: TrackedFrame) -> TrackedScene:
        with self.stopwatch("object_tracker"):
            return self.object_tracker.track(tracked)

    def _fuse(self, awaited: Future[TrackedScene]) -> tuple[TrackedScene, ModelView | None]:
        scene = awaited.result()
        self.log.add_pose(PoseEntry.of(scene.tracked))
        self.log.add_objects(scene.tracked.frame.stamp, scene.objects)
        if not self._pace.is_due(scene.tracked):
            return scene, None
        with self.stopwatch("map_fusion"):
            self.log.add_picture(scene)
            return scene, self.fusion.fuse(scene)

    def _collect(self, scene: TrackedScene, view: ModelView | None) -> TrackedScene:
        self._model_view = view or self._model_view
        return scene

    def _catch_up(self) -> None:
        self._map_thread.submit(int).result()
