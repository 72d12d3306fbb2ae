"""Instance-id images from the user's own segmenter, in files or on a topic."""

from bisect import bisect_left
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from dynamic_slam_ros.sensors.images.decoding import decode_labels
from dynamic_slam_ros.sensors.messages import Message, stamp_of
from dynamic_slam_ros.sensors.tally import Tally
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.errors import DamagedImage, InputError
from dynamic_slam_ros.support.stamps import SECOND, parse_stamp
from dynamic_slam_ros.support.text_files import read_yaml
from dynamic_slam_ros.values.frame import Frame
from dynamic_slam_ros.values.results import UNKNOWN_CLASS, Detection, Instances

_SAME_STAMP = SECOND // 1000  # Names hold stamps to five decimals or more.
_MOST_INSTANCES = 255


class FileMasks:
    def __init__(self, folder: Path, image_names: Mapping[int, str]) -> None:
        self._classes = read_classes(folder / "classes.yaml")
        self._tally = Tally()
        files = {path.stem: path for path in folder.glob("*.png")}
        by_stamp = {stamp: files[name] for stamp, name in image_names.items() if name in files}
        for name, path in () if by_stamp else files.items():
            with suppress(ValueError):
                by_stamp[parse_stamp(name)] = path
        if not by_stamp:
            raise InputError(
                f"No PNG in {folder} is named like a colour image or by its stamp in seconds. "
                "Rename them."
            )
        self._files = sorted(by_stamp.items())

    def segment(self, frame: Frame) -> Instances | None:
        index = bisect_left(self._files, frame.stamp - _SAME_STAMP, key=lambda entry: entry[0])
        if index == len(self._files) or self._files[index][0] > frame.stamp + _SAME_STAMP:
            self._tally.warn_once(
                "Some frames have no mask file; the last masks are carried forward."
            )
            return None
        from PIL import Image  # slow to import, and only this backend needs it

        path = self._files[index][1]
        try:
            ids = np.asarray(Image.open(path))  # OpenCV would turn a palette's ids into colours.
        except (OSError, SyntaxError) as error:
            self._tally.count("skipped_masks", f"Skipped {path}: {error}.")
            return None
        if ids.ndim == 3:
            if np.any(ids[..., :3] != ids[..., :1]):
                raise InputError(f"{path} is a colour picture. Save instance ids in one channel.")
            ids = ids[..., 0]
        return _instances(frame.stamp, ids, self._classes, frame)


class TopicMasks:
    """A segmenter whose masks arrive as image messages, with the colour image's stamp."""

    def __init__(self, path: Path) -> None:
        self._classes = read_classes(path / "classes.yaml" if path.is_dir() else path)
        self._messages: deque[Message] = deque(maxlen=8)
        self._recorded: Iterator[Message] = iter(())
        self._tally = Tally()

    def add(self, message: Message) -> None:
        self._messages.append(message)

    def play(self, recorded: Iterator[Message]) -> None:
        """Take the messages from a bag, as far ahead as each frame needs."""
        self._recorded = recorded

    def segment(self, frame: Frame) -> Instances | None:
        while not self._messages or stamp_of(self._messages[-1]) < frame.stamp:
            if (message := next(self._recorded, None)) is None:
                break
            self.add(message)
        newest = None
        while self._messages and stamp_of(self._messages[0]) <= frame.stamp:
            newest = self._messages.popleft()
        try:
            return newest and _instances(
                stamp_of(newest), decode_labels(newest), self._classes, frame
            )
        except DamagedImage as error:
            self._tally.count("skipped_masks", f"Skipped a mask: {error}.")
            return None


def read_classes(path: Path) -> dict[int, str]:
    try:
        return {int(key): str(name).strip() for key, name in read_yaml(path).items()}
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{path} must hold lines such as `1: person`, with whole numbers for ids."
        ) from error


def _instances(stamp: int, ids: Array, classes: Mapping[int, str], frame: Frame) -> Instances:
    """`ids` belong to the driver's image, which is neither undistorted nor scaled."""
    ids = ids if ids.dtype == np.uint8 else ids.astype(np.int32)
    present = np.unique(ids[::4, ::4])
    present = present[present > 0][:_MOST_INSTANCES]
    labels = np.zeros(ids.shape, np.uint8)
    for label, value in enumerate(present.tolist(), start=1):
        labels += (ids == value) * np.uint8(label)
    if frame.lens is not None:
        labels = frame.lens.rectify(labels, frame.camera, smooth=False)
    return Instances(
        stamp,
        labels,
        tuple(Detection(classes.get(value, UNKNOWN_CLASS), 1.0) for value in present.tolist()),
    )
