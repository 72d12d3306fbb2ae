"""A lens from `camera_info`, a calibration file, or the name of a public sequence."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.geometry.lens import Lens
from dynamic_slam_ros.sensors.messages import Message
from dynamic_slam_ros.support.errors import InputError
from dynamic_slam_ros.support.text_files import read_yaml

_MODELS = ("plumb_bob", "rational_polynomial", "")

# As their authors publish them, by a pattern in the folder's name.
_PUBLIC_LENSES = {
    "freiburg1|fr1": ((517.3, 516.5, 318.6, 255.3), (0.2624, -0.9531, -0.0054, 0.0026, 1.1633)),
    "freiburg2|fr2": ((520.9, 521.0, 325.1, 249.7), (0.2312, -0.7849, -0.0033, -0.0001, 0.9172)),
    "freiburg3|fr3": ((535.4, 539.2, 320.1, 247.6), ()),
    "bonn": (
        (542.822841, 542.57687, 315.59352, 237.756098),
        (0.039903, -0.099343, -0.00073, -0.000144, 0.0),
    ),
}


def lens_from_info(info: Message, image_topic: str) -> Lens:
    """By ROS convention an `image_rect` topic follows P and has no distortion left."""
    k, d, p = (getattr(info, name if hasattr(info, name) else name.upper()) for name in "kdp")
    if "rect" in image_topic and p[0] > 0:
        k, d = np.reshape(p, (3, 4))[:, :3].ravel(), ()
    source = f"The camera_info of {image_topic}"
    return _lens(source, info.width, info.height, k, info.distortion_model, d)


def lens_from_file(path: Path) -> Lens:
    content = read_yaml(path)
    try:
        return _lens(
            str(path),
            int(content["image_width"]),
            int(content["image_height"]),
            [float(value) for value in content["camera_matrix"]["data"]],
            content.get("distortion_model", ""),
            [float(value) for value in content.get("distortion_coefficients", {}).get("data", ())],
        )
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{path} is not a ROS calibration file ({error}). "
            "It needs image_width, image_height and camera_matrix: {data: [nine numbers]}."
        ) from error


def lens_from_name(name: str) -> Lens | None:
    for pattern, (intrinsics, distortion) in _PUBLIC_LENSES.items():
        if re.search(f"(?<![a-z])({pattern})(?![a-z0-9])", name.lower()):
            return Lens(Camera(640, 480, *intrinsics), distortion)
    return None


def _lens(
    source: str,
    width: int,
    height: int,
    matrix: Sequence[float],
    model: str,
    distortion: Sequence[float],
) -> Lens:
    if (
        len(matrix) != 9
        or not np.isfinite(matrix).all()
        or min(width, height, matrix[0], matrix[4]) <= 0
    ):
        raise InputError(
            f"{source} holds no intrinsics. Calibrate the camera, or pass --camera FILE."
        )
    coefficients = tuple(map(float, distortion)) if any(distortion) else ()
    if coefficients and (
        model not in _MODELS
        or len(coefficients) not in (4, 5, 8, 12, 14)
        or not np.isfinite(coefficients).all()
    ):
        raise InputError(
            f"{source} has {len(coefficients)} coefficients of model {model!r}. "
            "Use plumb_bob or rational_polynomial, or rectified images."
        )
    fx, _, cx, _, fy, cy = map(float, matrix[:6])
    return Lens(Camera(int(width), int(height), fx, fy, cx, cy), coefficients)
