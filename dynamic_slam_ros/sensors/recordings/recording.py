"""A recording of any kind, as a stream of frames."""

from pathlib import Path

from dynamic_slam_ros.geometry.trajectory import Trajectory
from dynamic_slam_ros.sensors.images.calibration import lens_from_file
from dynamic_slam_ros.sensors.recordings.bag_recording import BagRecording, bag_ground_truth
from dynamic_slam_ros.sensors.recordings.bag_storage import Bag, storage_files
from dynamic_slam_ros.sensors.recordings.folder_recording import (
    FolderRecording,
    folder_ground_truth,
)
from dynamic_slam_ros.sensors.settings import FrameSettings, InputSettings
from dynamic_slam_ros.support.errors import InputError

# Each has `frames()`, their `length` at most, a `tally` of faults, the colour files'
# `image_names` by stamp, and for evaluation only, `ground_truth()` of `camera` and objects.
Recording = FolderRecording | BagRecording


def open_recording(
    path: Path, settings: InputSettings, frames: FrameSettings, camera_file: Path | None = None
) -> Recording:
    if not path.exists():
        raise InputError(f"{path} does not exist. Give a bag or a TUM-layout folder.")
    lens = lens_from_file(camera_file) if camera_file else None
    if (path / "rgb.txt").exists() or (path / "rgb").is_dir():
        return FolderRecording(path, settings, lens)
    if storage_files(path):
        return BagRecording(path, settings, frames, lens)
    raise InputError(
        f"{path} is neither a bag (.mcap, .db3, .bag) nor a TUM-layout folder (rgb.txt, depth.txt)."
    )


def ground_truth_of(path: Path) -> dict[str, Trajectory]:
    return folder_ground_truth(path) if (path / "rgb.txt").exists() else bag_ground_truth(Bag(path))
