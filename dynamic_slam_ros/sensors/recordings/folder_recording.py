"""A folder in the layout of the TUM RGB-D benchmark as a stream of frames."""

import logging
from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dynamic_slam_ros.geometry.lens import Lens
from dynamic_slam_ros.geometry.trajectory import Trajectory
from dynamic_slam_ros.sensors.clocks.depth_clock import DepthClock
from dynamic_slam_ros.sensors.clocks.opening import with_opening_paired_anew
from dynamic_slam_ros.sensors.clocks.reporting import report_depth_clock
from dynamic_slam_ros.sensors.images.calibration import lens_from_file, lens_from_name
from dynamic_slam_ros.sensors.images.decoding import color_from_file, depth_from_file
from dynamic_slam_ros.sensors.images.rectification import (
    frame_camera,
    rectify_color,
    rectify_depth,
    to_metres,
)
from dynamic_slam_ros.sensors.settings import InputSettings
from dynamic_slam_ros.sensors.tally import Tally
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.errors import DamagedImage, InputError
from dynamic_slam_ros.support.stamps import SECOND, parse_stamp
from dynamic_slam_ros.support.text_files import read_rows
from dynamic_slam_ros.values.frame import Frame

_log = logging.getLogger(__name__)
_TUM_DEPTH_SCALE = 5000.0


@dataclass(frozen=True, order=True)
class ImageFile:
    stamp: int
    path: Path


class FolderRecording:
    def __init__(self, path: Path, settings: InputSettings, lens: Lens | None) -> None:
        self.tally = Tally()
        self.lens = lens or _find_lens(path)
        self.depth_scale = settings.depth_scale or _TUM_DEPTH_SCALE
        self._path = path
        self._camera = frame_camera(self.lens)
        self._colors = _listed(path / "rgb.txt", self.tally)
        self._depths = _listed(path / "depth.txt", self.tally)
        self._max_offset = settings.max_pair_offset
        self.pairs = [
            (color, depth) for color in self._colors if (depth := self._depth_for(color, 0))
        ]
        if not self.pairs:
            raise InputError(
                f"No colour image in {path} has depth within {self._max_offset} s. "
                "Check that stamps are in seconds, or raise input.max_pair_offset."
            )

    @property
    def length(self) -> int:
        return len(self.pairs)

    @property
    def image_names(self) -> Mapping[int, str]:
        return {color.stamp: color.path.stem for color in self._colors}

    def frames(self) -> Iterator[Frame]:
        return with_opening_paired_anew(self.read_frames, self.tally)

    def read_frames(self, depth_clock: DepthClock) -> Iterator[Frame]:
        """As a live node would make them, with no look ahead."""
        is_empty = True
        for color_file in self._colors:
            depth_file = self._depth_for(color_file, depth_clock.offset)
            if depth_file is None:
                self.tally.count("unpaired")
                continue
            color = self.read(color_file, color_from_file)
            units = self.read(depth_file, depth_from_file)
            if color is None or units is None:
                continue
            is_empty = False
            metres = to_metres(units, self.depth_scale, self.tally)
            frame = Frame(
                color_file.stamp,
                self._camera,
                color=rectify_color(color, self.lens, self._camera),
                depth=rectify_depth(metres, self.lens, None, self._camera),
                depth_delay=depth_clock.delay(color_file.stamp, depth_file.stamp),
                lens=self.lens,
            )
            depth_clock.update(frame, depth_file.stamp)
            report_depth_clock(depth_clock, self.tally)
            yield frame
        if is_empty:
            raise InputError(f"No image in {self._path} can be read. Copy the folder again.")

    def ground_truth(self) -> dict[str, Trajectory]:
        return folder_ground_truth(self._path)

    def read(self, file: ImageFile, decode: Callable[[Array], Array]) -> Array | None:
        try:
            return decode(np.fromfile(file.path, np.uint8))
        except (OSError, DamagedImage) as error:
            self.tally.count("skipped_images", f"Skipped {file.path}: {error}.")
            return None

    def _depth_for(self, color: ImageFile, depth_offset: int) -> ImageFile | None:
        wanted = color.stamp + depth_offset
        after = bisect_left(self._depths, wanted, key=lambda file: file.stamp)
        nearby = self._depths[max(after - 1, 0) : after + 1]
        depth = min(nearby, key=lambda file: abs(file.stamp - wanted))
        return depth if abs(depth.stamp - wanted) <= self._max_offset * SECOND else None


def folder_ground_truth(folder: Path) -> dict[str, Trajectory]:
    path = folder / "groundtruth.txt"
    try:
        return {"camera": Trajectory.read(path)} if path.exists() else {}
    except InputError as error:
        _log.warning("The ground truth is left out. %s", error)
        return {}


def image_names_in(path: Path) -> Mapping[int, str]:
    """The colour files' names by stamp; empty for anything but a folder with a list of them."""
    listing = path / "rgb.txt"
    return (
        {file.stamp: file.path.stem for file in _listed(listing, Tally())}
        if listing.exists()
        else {}
    )


def _listed(listing: Path, tally: Tally) -> list[ImageFile]:
    files: dict[int, ImageFile] = {}
    for row, (number, fields) in enumerate(read_rows(listing, columns=2)):
        try:
            stamp, relative = fields
            file = ImageFile(parse_stamp(stamp), listing.parent / relative.replace("\\", "/"))
        except ValueError as error:
            if row == 0 and fields[0][:1].isalpha():
                continue  # column titles
            raise InputError(
                f"{listing}, line {number}: expected `seconds file`. "
                "Correct the line or start it with #."
            ) from error
        if not file.path.is_file():
            tally.count("skipped_images", f"Skipped {file.path}: it does not exist.")
        elif files.setdefault(file.stamp, file) is not file:
            tally.count("out_of_order", f"{listing}, line {number} repeats a stamp; dropped.")
    if not files:
        raise InputError(f"{listing} names no image that exists. Each line must be `seconds file`.")
    return sorted(files.values())


def _find_lens(folder: Path) -> Lens:
    if (folder / "camera.yaml").exists():
        return lens_from_file(folder / "camera.yaml")
    if lens := lens_from_name(folder.resolve().name):
        return lens
    raise InputError(
        f"{folder} has no intrinsics. Put a ROS calibration file in it as camera.yaml, "
        "or pass --camera FILE."
    )
