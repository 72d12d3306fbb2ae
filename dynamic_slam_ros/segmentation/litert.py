"""A small DeepLab model for robots without a GPU. Its classes are split into instances."""

from pathlib import Path

import cv2
import numpy as np
from ai_edge_litert.interpreter import Interpreter

from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.errors import InputError
from dynamic_slam_ros.values.frame import Frame
from dynamic_slam_ros.values.results import Detection, Instances

# PASCAL VOC's classes, by their COCO names.
_CLASSES = [
    "background",
    "airplane",
    "bicycle",
    "bird",
    "boat",
    "bottle",
    "bus",
    "car",
    "cat",
    "chair",
    "cow",
    "dining table",
    "dog",
    "horse",
    "motorcycle",
    "person",
    "potted plant",
    "sheep",
    "couch",
    "train",
    "tv",
]
_LEAST_SHARE = 0.002  # of the image, for an instance
_SCORE = 0.7  # The model gives none.


class LiteRtSegmenter:
    def __init__(self, path: Path) -> None:
        try:
            self._model = Interpreter(model_content=path.read_bytes(), num_threads=1)
            self._model.allocate_tensors()
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(
                f"{path} is not a whole LiteRT model. Download it again, "
                "or correct segmentation.path."
            ) from error
        self._input = self._model.get_input_details()[0]
        self._output = self._model.get_output_details()[0]
        if self._input["dtype"] != np.uint8 or list(self._output["shape"]) != list(
            self._input["shape"][:3]
        ):
            raise InputError(
                f"{path} must take uint8 [1, H, W, 3] and give PASCAL VOC labels [1, H, W], "
                "as DeepLab does."
            )

    def segment(self, frame: Frame) -> Instances:
        boxed = np.full(self._input["shape"], 128, np.uint8)
        scale = min(boxed.shape[1] / frame.camera.height, boxed.shape[2] / frame.camera.width)
        height, width = round(scale * frame.camera.height), round(scale * frame.camera.width)
        boxed[0, :height, :width] = cv2.resize(frame.color, (width, height))
        self._model.set_tensor(self._input["index"], boxed)
        self._model.invoke()
        return _split(
            frame.stamp, self._model.get_tensor(self._output["index"])[0, :height, :width]
        )


def _split(stamp: int, classes: Array) -> Instances:
    labels, detections = np.zeros(classes.shape, np.uint8), list[Detection]()
    sizes = np.bincount(classes.ravel())[: len(_CLASSES)]
    for index in np.flatnonzero(sizes[1:] > _LEAST_SHARE * classes.size) + 1:
        _, parts, stats, _ = cv2.connectedComponentsWithStats((classes == index).view(np.uint8))
        for part in np.flatnonzero(stats[1:, cv2.CC_STAT_AREA] > _LEAST_SHARE * classes.size) + 1:
            if len(detections) < 255:
                detections.append(Detection(_CLASSES[index], _SCORE))
                labels[parts == part] = len(detections)
    return Instances(stamp, labels, tuple(detections))
