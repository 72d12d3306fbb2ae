"""The frames from which a submap can be fused again."""

from dataclasses import dataclass

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.mapping.parameters import KeptFrameParameters
from dynamic_slam_ros.mapping.submaps.collection import PosedView, SubmapCollection
from dynamic_slam_ros.mapping.submaps.submap import Submap, view_points
from dynamic_slam_ros.support.spool import Spooled
from dynamic_slam_ros.support.stamps import SECOND
from dynamic_slam_ros.values.image_codec import encode_images
from dynamic_slam_ros.values.results import Anchored


@dataclass
class KeptFrame:
    """A frame on disk, tied to its keyframe. The stamp is in nanoseconds."""

    stamp: int
    camera: Camera
    anchor: Anchored
    images: Spooled  # colour, depth and what is static, as `encode_images` gives them


class KeptFrames:
    """Keyframes, and frames that add enough surface. A later visit's take the place of earlier."""

    def __init__(self) -> None:
        self.by_id: dict[int, KeptFrame] = {}  # the oldest first
        self.params = KeptFrameParameters()
        self._novelty = 0.0

    def __len__(self) -> int:
        return len(self.by_id)

    def is_due(self, view: PosedView, submaps: list[Submap], is_keyframe: bool) -> bool:
        """Ask before the view is fused into `submaps`."""
        camera, depth = view.measurement.camera.halved().halved(), view.sparse_depth
        is_new = depth > 0
        for submap in submaps:
            pose = se3.relative(submap.pose, view.pose)
            is_new &= ~submap.volume().holds(camera, depth * is_new, pose)
        self._novelty += float(is_new.mean())
        return is_keyframe or self._novelty > self.params.novelty

    def keep(self, view: PosedView, stamp: int, seen: list[Submap]) -> None:
        """`seen` are the submaps in which it has a surface."""
        self._novelty = 0.0
        measurement, identity = view.measurement, next(reversed(self.by_id), -1) + 1
        static = (measurement.belonging > 0) & (measurement.depth <= view.max_depth)
        depth = measurement.depth * static
        images = Spooled(encode_images(measurement.color, depth, static, self.params.quality))
        self.by_id[identity] = KeptFrame(stamp, measurement.camera, view.anchor, images)
        for submap in seen:
            submap.frames[identity] = se3.relative(submap.pose, view.pose)

    def is_of_earlier_visit(self, identity: int, stamp: int) -> bool:
        return abs(stamp - self.by_id[identity].stamp) > self.params.same_visit * SECOND

    def forget_twin(
        self, view: PosedView, stamp: int, seen: list[Submap], submaps: SubmapCollection
    ) -> None:
        """Drop the frame of an earlier visit that is most like this view, if any is."""
        earlier = {
            identity: submap.pose @ pose
            for submap in seen
            for identity, pose in submap.frames.items()
            if self.is_of_earlier_visit(identity, stamp)
        }
        if not earlier:
            return
        offsets = view_points(np.array(list(earlier.values()))) - view_points(view.pose)
        distances = np.linalg.norm(offsets, axis=2).mean(axis=1)
        if distances.min() < self.params.same_view:
            twin = list(earlier)[distances.argmin()]
            del self.by_id[twin]
            for submap in submaps:
                submap.frames.pop(twin, None)
