import json
from dataclasses import replace

import cv2
import numpy as np
import trimesh
import yaml

from dynamic_slam_ros import offline
from dynamic_slam_ros.config import Config
from dynamic_slam_ros.evaluation import metrics
from dynamic_slam_ros.geometry import se3
from dynamic_slam_ros.geometry.trajectory import Trajectory
from dynamic_slam_ros.pipeline import Pipeline
from dynamic_slam_ros.sensors.recordings.recording import open_recording
from dynamic_slam_ros.simulation.recorder import START, film
from dynamic_slam_ros.simulation.robot import CAMERA_FRAME
from dynamic_slam_ros.support.stamps import format_stamp
from dynamic_slam_ros.values.frame import Frame, RobotState
from dynamic_slam_ros.values.results import Detection, Instances


class Masks:
    """The simulator's imperfect masks, every so many frames and so many frames late."""

    def __init__(self, scene, shots, every=1, late=0):
        detections = tuple(Detection(thing.class_name, 0.9) for thing in scene.things)
        self.due = {
            now.stamp: Instances(then.stamp, then.masks, detections)
            for then, now in list(zip(shots, shots[late:], strict=False))[::every]
        }

    def segment(self, frame):
        return self.due.get(frame.stamp)


def configured(*settings):
    return Config.load(None, ["segmentation.backend=none", *settings])


def run(path, out, *settings):
    return offline.run(path, out, configured(*settings))


def opened(path, *settings):
    config = configured(*settings)
    return open_recording(path, config.input, config.frames)


def small(scene, **changes):
    """At the working size, which is four times quicker to draw."""
    return replace(scene, camera=scene.camera.halved(), **changes)


def frames_of(scene, shots=None, seed=0):
    """With drifting odometry if the scene has a robot."""
    rng = np.random.default_rng(seed)
    states = [RobotState()] * len(scene.times)
    if robot := scene.robot:
        mounts = [
            se3.inverse(robot.base_motion(t)) @ robot.link_pose(CAMERA_FRAME, t)
            for t in scene.times
        ]
        states = [
            RobotState(base @ mount, mount)
            for base, mount in zip(robot.odometry(scene.times, rng), mounts, strict=True)
        ]
    shots = film(scene, rng) if shots is None else shots
    return [
        Frame(shot.stamp, scene.camera, shot.color, shot.depth, robot=state)
        for shot, state in zip(shots, states, strict=False)
    ]


def processed(frames, *settings, segmenter=None):
    pipeline = Pipeline(configured(*settings), segmenter)
    results = list(pipeline.process(frames))
    pipeline.finish()
    return pipeline, results


def truth_at(motion, stamps):
    return Trajectory(list(stamps), [motion((stamp - START) / 1e9) for stamp in stamps])


def against_truth(trajectory, scene):
    return metrics.match(trajectory, truth_at(scene.camera_motion, trajectory.stamps))


def errors_of(pipeline, identity, scene, thing):
    track = pipeline.log.object_trajectory(identity)
    camera = against_truth(pipeline.log.corrected(), scene)
    return metrics.object_errors(
        metrics.match(track, truth_at(thing.parts[0].motion, track.stamps)), camera
    )


def world_from_map(trajectory, scene):
    both = against_truth(trajectory, scene)
    return metrics.mean_pose(both.truth @ np.linalg.inv(both.estimate))


def distances_to(parts, points, seconds=0.0):
    """From each point to the surface of the nearest part, all of which must be boxes."""
    distances = []
    for part in parts:
        local = se3.transform(se3.inverse(part.motion(seconds)), points)
        beyond = np.abs(local) - part.mesh.vertices.max(axis=0)
        distances.append(
            np.abs(
                np.linalg.norm(np.maximum(beyond, 0), axis=1) + np.minimum(beyond.max(axis=1), 0)
            )
        )
    return np.min(distances, axis=0)


def vertices_in(path):
    return np.asarray(trimesh.load_mesh(path, process=False).vertices)


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


def write_folder(folder, camera, shots):
    """In TUM layout."""
    for kind in ("rgb", "depth"):
        (folder / kind).mkdir(parents=True)
        (folder / f"{kind}.txt").write_text(
            "# stamp file\n"
            + "".join(
                f"{format_stamp(shot.stamp)} {kind}/{i:04}.png\n" for i, shot in enumerate(shots)
            )
        )
    for i, shot in enumerate(shots):
        cv2.imencode(".png", shot.color[..., ::-1])[1].tofile(folder / "rgb" / f"{i:04}.png")
        cv2.imencode(".png", np.rint(shot.depth * 5000).astype(np.uint16))[1].tofile(
            folder / "depth" / f"{i:04}.png"
        )
    calibration = {
        "image_width": camera.width,
        "image_height": camera.height,
        "camera_matrix": {"data": camera.matrix.ravel().tolist()},
    }
    (folder / "camera.yaml").write_text(yaml.safe_dump(calibration))
    return folder
