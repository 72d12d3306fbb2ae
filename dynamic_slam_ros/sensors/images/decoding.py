"""Pixels from `sensor_msgs/Image`, `sensor_msgs/CompressedImage` and image files."""

import struct

import cv2
import numpy as np

from dynamic_slam_ros.sensors.images.rvl import decode_rvl
from dynamic_slam_ros.sensors.messages import Message
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.errors import DamagedImage, InputError

# Per encoding: element type, channels, and the conversion to RGB.
_COLOR = {
    "rgb8": ("u1", 3, None),
    "bgr8": ("u1", 3, cv2.COLOR_BGR2RGB),
    "8UC3": ("u1", 3, cv2.COLOR_BGR2RGB),
    "rgba8": ("u1", 4, cv2.COLOR_RGBA2RGB),
    "bgra8": ("u1", 4, cv2.COLOR_BGRA2RGB),
    "mono8": ("u1", 1, cv2.COLOR_GRAY2RGB),
    "8UC1": ("u1", 1, cv2.COLOR_GRAY2RGB),
    "yuyv": ("u1", 2, cv2.COLOR_YUV2RGB_YUY2),
    "yuv422_yuy2": ("u1", 2, cv2.COLOR_YUV2RGB_YUY2),
    "uyvy": ("u1", 2, cv2.COLOR_YUV2RGB_UYVY),
    "yuv422": ("u1", 2, cv2.COLOR_YUV2RGB_UYVY),
}
DEPTH_ENCODINGS = {"16UC1": "u2", "mono16": "u2", "32FC1": "f4"}
_LABEL_ENCODINGS = {"mono8": "u1", "8UC1": "u1", "mono16": "u2", "16UC1": "u2", "32SC1": "i4"}
_PNG, _JPEG = b"\x89PNG", b"\xff\xd8"
# compressedDepth: an unused code, then two inverse-depth terms.
_DEPTH_HEADER = struct.Struct("<iff")


def is_compressed(message: Message) -> bool:
    return hasattr(message, "format")


def encoding_of(message: Message) -> str:
    return str(message.format.split(";")[0].strip() if is_compressed(message) else message.encoding)


def decode_color(message: Message) -> Array:
    """(H, W, 3) uint8, RGB."""
    if is_compressed(message):
        color = color_from_file(_bytes_of(message))
        # The file holds BGR unless the format says otherwise, as in "rgb8; jpeg compressed rgb8".
        return color[..., ::-1].copy() if "compressed rgb" in message.format else color
    if message.encoding not in _COLOR:
        raise InputError(
            f"Colour encoding {message.encoding!r} is not supported. "
            f"Have the driver send one of {', '.join(_COLOR)}."
        )
    element, channels, conversion = _COLOR[message.encoding]
    pixels = _raw_pixels(message, element, channels)
    return pixels if conversion is None else cv2.cvtColor(pixels, conversion)


def decode_depth(message: Message) -> Array:
    """(H, W) in the driver's units: uint16, or float32 that may hold NaN and infinities."""
    if not is_compressed(message):
        if message.encoding not in DEPTH_ENCODINGS:
            raise InputError(
                f"Depth encoding {message.encoding!r} is not supported. Set input.depth_topic "
                f"to a topic that is one of {', '.join(DEPTH_ENCODINGS)}."
            )
        return _raw_pixels(message, DEPTH_ENCODINGS[message.encoding], 1)
    data = _bytes_of(message)
    if "compressedDepth" not in message.format and data[:4].tobytes().startswith((_PNG, _JPEG)):
        return depth_from_file(data)
    if len(data) <= _DEPTH_HEADER.size:
        raise DamagedImage("the compressed depth is empty")
    payload = data[_DEPTH_HEADER.size :]
    stored = decode_rvl(payload) if "rvl" in message.format else depth_from_file(payload)
    if encoding_of(message) != "32FC1":
        return stored
    _, numerator, offset = _DEPTH_HEADER.unpack_from(data.data)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(stored > 0, numerator / (stored - np.float32(offset)), 0).astype(np.float32)


def decode_labels(message: Message) -> Array:
    if message.encoding not in _LABEL_ENCODINGS:
        raise InputError(
            f"Masks must be one of {', '.join(_LABEL_ENCODINGS)}, not {message.encoding!r}."
        )
    return _raw_pixels(message, _LABEL_ENCODINGS[message.encoding], 1)


def color_from_file(data: Array) -> Array:
    return cv2.cvtColor(_decode_file(data, cv2.IMREAD_COLOR), cv2.COLOR_BGR2RGB)


def depth_from_file(data: Array) -> Array:
    if data[:2].tobytes() == _JPEG:
        raise InputError(
            "Depth was compressed as JPEG, which keeps 8 lossy bits and so destroys it. "
            "Use the raw or the compressedDepth topic."
        )
    depth = _decode_file(data, cv2.IMREAD_UNCHANGED)
    if depth.ndim != 2 or depth.dtype not in (np.uint16, np.float32):
        raise InputError(
            "Depth must have one channel of 16 bits or of floats; this is a picture of it."
        )
    return depth


def _decode_file(data: Array, flags: int) -> Array:
    try:
        image = cv2.imdecode(data, flags)
    except cv2.error:
        image = None
    if image is None:
        raise DamagedImage("it is not a whole PNG or JPEG image")
    return image


def _bytes_of(message: Message) -> Array:
    return np.frombuffer(message.data, np.uint8)


def _raw_pixels(message: Message, element: str, channels: int) -> Array:
    dtype = np.dtype((">" if message.is_bigendian else "<") + element)
    height, width, data = message.height, message.width, _bytes_of(message)
    row = width * channels * dtype.itemsize
    if min(height, width) == 0 or message.step < row or len(data) < height * message.step:
        raise DamagedImage(
            f"{len(data)} bytes in rows of {message.step} cannot be {width}x{height}"
        )
    rows = np.ascontiguousarray(data[: height * message.step].reshape(height, -1)[:, :row])
    pixels = rows.view(dtype).astype(element)
    return pixels.reshape((height, width, channels) if channels > 1 else (height, width))
