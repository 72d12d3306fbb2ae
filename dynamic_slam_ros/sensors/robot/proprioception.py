"""What the robot knows of itself: odometry, kinematics and its own shape."""

import re

import numpy as np

from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.mesh import Mesh
from dynamic_slam_ros.sensors.messages import Message, frame_of, pose_values, stamp_of
from dynamic_slam_ros.sensors.robot.robot_body import read_links, without_body
from dynamic_slam_ros.sensors.robot.transforms import TransformHistory
from dynamic_slam_ros.sensors.settings import FrameSettings
from dynamic_slam_ros.sensors.tally import Tally
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.values.frame import Frame, RobotState


class Proprioception:
    def __init__(self, frames: FrameSettings, tally: Tally) -> None:
        self.transforms = TransformHistory(ignored_parent=frames.named(frames.map))
        self._frames, self._tally = frames, tally
        self._odometry = TransformHistory()  # from the topic, for robots that keep it out of TF
        self._odometry_frames: tuple[str, str] | None = None
        self._velocity_covariance: Array | None = None
        self._links: dict[str, Mesh] = {}

    def add_odometry(self, message: Message) -> None:
        parent = frame_of(message) or "odom"
        child = message.child_frame_id.lstrip("/") or self._frames.named(
            self._frames.base or "base_link"
        )
        pose = message.pose.pose
        self._odometry.add(
            parent, child, stamp_of(message), pose_values(pose.position, pose.orientation)
        )
        self._odometry_frames = parent, child
        variances = np.array(message.twist.covariance).reshape(6, 6).diagonal()
        is_usable = np.isfinite(variances).all() and variances.min() >= 0
        self._velocity_covariance = np.diag(variances) if is_usable else None

    def set_description(self, urdf: str) -> None:
        self._links = read_links(urdf)

    def is_waiting(self, image_frame: str, stamp: int) -> bool:
        """Whether a transform that this robot has been sending is still missing for `stamp`."""
        gripper = self._frames.named(self._frames.gripper)
        has_gripper = self.transforms.lookup(image_frame, gripper, None) is not None
        if has_gripper and self.transforms.lookup(image_frame, gripper, stamp) is None:
            return True
        return (
            self._odom_from(image_frame, None) is not None
            and self._odom_from(image_frame, stamp) is None
        )

    def state(self, image_frame: str, stamp: int) -> RobotState:
        tree, frames = self.transforms, self._frames
        base, root = self._base(image_frame), tree.lineage(image_frame)[-1]
        frame_from_camera = self._frame_from_optical(image_frame, base)

        def to_camera(pose: Array | None) -> Array | None:
            return None if pose is None else pose @ frame_from_camera

        odom_from_camera = to_camera(self._odom_from(image_frame, stamp))
        if odom_from_camera is None and self._odom_from(image_frame, None) is not None:
            self._tally.count(
                "without_odometry",
                "A frame has no odometry at its stamp; raise input.tf_timeout if that goes on.",
            )
        for key, name in (
            ("odom", frames.odom),
            ("base", frames.base),
            ("gripper", frames.gripper),
        ):
            known = tree.relatives(image_frame) + list(self._odometry_frames or ()) if name else []
            if name and frames.named(name) not in known:
                self._tally.warn_once(
                    f"frames.{key} is {name!r}, but TF does not connect it to {image_frame!r}."
                )
        gripper = (
            to_camera(tree.lookup(frames.named(frames.gripper), image_frame, stamp))
            if frames.gripper
            else None
        )
        return RobotState(
            odom_from_camera=odom_from_camera,
            base_from_camera=to_camera(tree.lookup(base, image_frame, stamp, nearest=True))
            if base
            else None,
            camera_from_gripper=None if gripper is None else se3.inverse(gripper),
            velocity_covariance=self._velocity_covariance,
            camera_frame=image_frame,
            root_frame=root,
            root_is_fixed=self._odom_frame(image_frame) is not None,
            root_from_camera=to_camera(tree.lookup(root, image_frame, stamp)),
        )

    def masked_depth(self, frame: Frame, padding: float) -> Array:
        """The frame's depth without the robot's own body."""
        image_frame = frame.robot.camera_frame
        if not self._links:
            return frame.depth
        camera_from_frame = se3.inverse(
            self._frame_from_optical(image_frame, self._base(image_frame))
        )
        poses = {}
        for name in self._links:
            pose = self.transforms.lookup(
                image_frame, self._frames.named(name), frame.stamp, nearest=True
            )
            if pose is not None:
                poses[name] = camera_from_frame @ pose
        if not poses:
            self._tally.warn_once(
                "No link of robot_description is in the camera's TF tree, "
                "so the robot is not masked. Check frames.prefix."
            )
            return frame.depth
        return without_body(frame.depth, frame.camera, self._links, poses, padding)

    def _odom_frame(self, frame: str) -> str | None:
        """The one above `frame` in TF: as set, as the odometry topic names it, or by convention."""
        above = self.transforms.lineage(frame)[1:]
        if self._frames.odom:
            return next(
                (name for name in above if name == self._frames.named(self._frames.odom)), None
            )
        on_topic = self._odometry_frames[0] if self._odometry_frames else None
        return next(
            (
                name
                for name in above
                if name == on_topic or re.search("(^|[/_])odom(etry|_combined)?$", name)
            ),
            None,
        )

    def _odom_from(self, frame: str, stamp: int | None) -> Array | None:
        if odom := self._odom_frame(frame):
            return self.transforms.lookup(odom, frame, stamp)
        if self._odometry_frames is None:
            return None
        parent, child = self._odometry_frames
        odom_from_base = self._odometry.lookup(parent, child, stamp)
        base_from_frame = self.transforms.lookup(child, frame, stamp)
        if self.transforms.lookup(child, frame, None) is None and stamp is not None:
            self._tally.warn_once(
                f"Odometry is not used: TF does not connect {child!r} to {frame!r}."
            )
        return (
            None
            if odom_from_base is None or base_from_frame is None
            else odom_from_base @ base_from_frame
        )

    def _base(self, frame: str) -> str | None:
        if self._frames.base:
            return self._frames.named(self._frames.base)
        relatives = self.transforms.relatives(frame)
        found = (
            other
            for name in ("base_footprint", "base_link")
            for other in relatives
            if re.search(f"(^|/){name}$", other)
        )
        return next(found, None)

    def _frame_from_optical(self, frame: str, base: str | None) -> Array:
        """Some drivers, Gazebo's above all, stamp images with the camera's body frame."""
        if "optical" in frame:
            return np.eye(4)
        children = (
            self.transforms.lookup(frame, child, None)
            for child in self.transforms.children(frame)
            if "optical" in child
        )
        is_body = any(
            pose is not None and np.allclose(pose[:3, :3], se3.BODY_FROM_OPTICAL[:3, :3], atol=0.02)
            for pose in children
        )
        # A lens that looks straight up is far less likely than a body frame whose z is up.
        base_from_frame = self.transforms.lookup(base, frame, None) if base else None
        if not is_body and (base_from_frame is None or base_from_frame[2, 2] < 0.6):
            return np.eye(4)
        self._tally.warn_once(
            f"Images are stamped with {frame!r}, which is not an optical frame (z ahead, y down). "
            "They are taken to look along its x axis; better, "
            "have the driver name its optical frame."
        )
        return se3.BODY_FROM_OPTICAL
