"""An image with its depth and its mask in about a tenth of their size."""

import struct
from dataclasses import dataclass

import cv2
import numpy as np
import zstandard

from dynamic_slam_ros.support.arrays import Array

_HEADER = struct.Struct("<2fI")  # the two terms of the depth step, and the length of the JPEG
_MOST_CODE = 32767


@dataclass(frozen=True)
class ImageQuality:
    """Depth is rounded in steps of `near_step + far_step * depth²`, as noise grows."""

    jpeg: int  # 0 to 100
    near_step: float  # m
    far_step: float  # 1/m


def encode_images(picture: Array, depth: Array, mask: Array, quality: ImageQuality) -> Array:
    """Bytes (N,) of a grey or RGB uint8 `picture`, `depth` in metres and a boolean `mask`."""
    if picture.ndim == 3:
        picture = cv2.cvtColor(picture, cv2.COLOR_RGB2BGR)
    jpeg = cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, quality.jpeg])[1].tobytes()
    near, far = np.float32(quality.near_step), np.float32(quality.far_step)
    # The integral of 1 / step over depth.
    steps = np.arctan(depth.astype(np.float32) * np.sqrt(far / near)) / np.sqrt(near * far)
    has_depth = depth > 0
    codes = np.clip(np.rint(steps[has_depth]), 1, _MOST_CODE).astype(np.int16)
    changes = np.diff(codes, prepend=np.int16(0))
    zigzag = ((changes << 1) ^ (changes >> 15)).astype("<u2")
    packer = zstandard.ZstdCompressor(level=1).compressobj()
    parts = [_HEADER.pack(near, far, len(jpeg)), jpeg]
    for plane in (np.packbits([has_depth, mask]), *zigzag.view(np.uint8).reshape(-1, 2).T):
        # A block for each, so that each has its own code table.
        parts += [packer.compress(plane.tobytes()), packer.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK)]
    return np.frombuffer(b"".join([*parts, packer.flush()]), np.uint8)


def decode_images(encoded: Array) -> tuple[Array, Array, Array]:
    """The picture, float32 depth and mask. Raises `ValueError` if the bytes are not of them."""
    try:
        near, far, length = _HEADER.unpack_from(encoded.data)
        picture = cv2.imdecode(encoded[_HEADER.size :][:length], cv2.IMREAD_UNCHANGED)
        rest = encoded[_HEADER.size + length :].tobytes()
        planes = np.frombuffer(zstandard.ZstdDecompressor().decompressobj().decompress(rest), "u1")
    except (struct.error, cv2.error, zstandard.ZstdError) as error:
        raise ValueError("The images are damaged.") from error
    if picture is None:
        raise ValueError("The picture is damaged.")
    if picture.ndim == 3:
        picture = cv2.cvtColor(picture, cv2.COLOR_BGR2RGB)
    height, width = picture.shape[:2]
    bits = np.unpackbits(planes, count=2 * height * width)
    has_depth, mask = bits.reshape(2, height, width).astype(bool)
    low, high = planes[(len(bits) + 7) // 8 :].reshape(2, -1).astype(np.int32)
    zigzag = low | high << 8
    codes = np.cumsum((zigzag >> 1) ^ -(zigzag & 1)).astype(np.float32)
    angles = np.minimum(codes * np.float32(np.sqrt(near * far)), np.float32(1.57))
    depth = np.zeros((height, width), np.float32)
    depth[has_depth] = np.tan(angles) * np.sqrt(near / far)
    return picture, depth, mask
