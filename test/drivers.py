"""One clip, as different drivers and transports would record it."""

import struct
from dataclasses import replace

import cv2
import numpy as np

from dynamic_slam_ros.geometry.lens import Lens
from dynamic_slam_ros.sensors.recordings import bag_writer as msg

COLOR_FRAME = "color_optical_frame"


def raw(encoding, convert, padding=0):
    def encode(head, pixels):
        message = msg.image(head, convert(pixels), encoding)
        rows = np.pad(
            message.data.reshape(message.height, -1), ((0, 0), (0, padding)), constant_values=7
        )
        return replace(message, data=rows.ravel(), step=rows.shape[1])

    return encode


def compressed(description, convert):
    return lambda head, pixels: msg.compressed_image(head, description, bytes(convert(pixels)))


def file(suffix, pixels, *options):
    return cv2.imencode(suffix, pixels, list(options))[1].tobytes()


def millimetres(depth):
    return np.rint(depth * 1000).astype(np.uint16)


def inverse_depth(depth, pack):
    a, b = 10100.0, 1 - 1010.0  # compressed_depth_image_transport's, for its default range of 10 m
    return struct.pack("<iff", 0, a, b) + pack(
        np.where(depth > 0, a / np.maximum(depth, 0.2) + b, 0).astype(np.uint16)
    )


def rvl(values):
    flat, numbers, previous, index = values.ravel().tolist(), [], 0, 0
    while index < len(flat):
        start = next((i for i in range(index, len(flat)) if flat[i]), len(flat))
        end = next((i for i in range(start, len(flat)) if not flat[i]), len(flat))
        numbers += [start - index, end - start]
        for value in flat[start:end]:
            numbers.append(
                2 * (value - previous) if value >= previous else 2 * (previous - value) - 1
            )
            previous = value
        index = end
    nibbles = []
    for number in numbers:
        while number > 7:
            nibbles.append(8 | number & 7)
            number >>= 3
        nibbles.append(number)
    words = np.pad(nibbles, (0, -len(nibbles) % 8)).reshape(-1, 8) @ (16 ** np.arange(7, -1, -1))
    return struct.pack("<II", *values.shape[::-1]) + words.astype("<u4").tobytes()


def _with_alpha(pixels):
    return np.dstack([pixels, np.full(pixels.shape[:2], 255, np.uint8)])


def _not_finite(depth):
    return np.where(depth > 0, depth, np.resize(np.float32([np.nan, np.inf, -np.inf]), depth.shape))


def mosaic(pattern, pixels):
    """A Bayer image, with `pattern` naming the colours of its top left four pixels."""
    result = np.empty(pixels.shape[:2], pixels.dtype)
    for (v, u), letter in zip(np.ndindex(2, 2), pattern, strict=True):
        result[v::2, u::2] = pixels[v::2, u::2, "rgb".index(letter)]
    return result


def nv12(head, pixels):
    height, width = pixels.shape[:2]
    planes = cv2.cvtColor(pixels, cv2.COLOR_RGB2YUV_I420)
    chroma = planes[height:].reshape(2, -1).T.reshape(-1, width)
    return replace(msg.image(head, np.vstack([planes[:height], chroma]), "nv12"), height=height)


def zstd(encode, pack):
    def encode_packed(head, pixels):
        image = encode(head, pixels)
        fields = image.height, image.width, image.is_bigendian, image.step, len(image.encoding)
        data = struct.pack("<IIBII", *fields) + image.encoding.encode() + pack(image.data.tobytes())
        return msg.compressed_image(head, "zstd", data)

    return encode_packed


COLORS = {
    "rgb8": raw("rgb8", lambda c: c),
    "bgr8 padded": raw("bgr8", lambda c: c[..., ::-1], padding=5),
    "rgba8": raw("rgba8", _with_alpha),
    "bgra8": raw("bgra8", lambda c: _with_alpha(c[..., ::-1])),
    "mono8": raw("mono8", lambda c: cv2.cvtColor(c, cv2.COLOR_RGB2GRAY)),
    "yuyv": raw("yuv422_yuy2", lambda c: cv2.cvtColor(c, cv2.COLOR_RGB2YUV_YUY2)),
    "uyvy": raw("yuv422", lambda c: cv2.cvtColor(c, cv2.COLOR_RGB2YUV_UYVY)),
    "jpeg": compressed(
        "rgb8; jpeg compressed bgr8",
        lambda c: file(".jpg", c[..., ::-1], cv2.IMWRITE_JPEG_QUALITY, 95),
    ),
    "png": compressed("png", lambda c: file(".png", c[..., ::-1])),
}
DEPTHS = {
    "16UC1": raw("16UC1", millimetres),
    "mono16 big-endian padded": raw("mono16", lambda d: millimetres(d).astype(">u2"), padding=3),
    "32FC1": raw("32FC1", _not_finite),
    "32FC1 big-endian": raw("32FC1", lambda d: d.astype(">f4")),
    "png": compressed("16UC1; png compressed ", lambda d: file(".png", millimetres(d))),
    "compressedDepth png": compressed(
        "16UC1; compressedDepth png", lambda d: bytes(12) + file(".png", millimetres(d))
    ),
    "compressedDepth bare": compressed(
        "16UC1; compressedDepth", lambda d: bytes(12) + file(".png", millimetres(d))
    ),
    "compressedDepth no suffix": compressed(
        "16UC1", lambda d: bytes(12) + file(".png", millimetres(d))
    ),
    "compressedDepth rvl": compressed(
        "16UC1; compressedDepth rvl", lambda d: bytes(12) + rvl(millimetres(d))
    ),
    "inverse png": compressed(
        "32FC1; compressedDepth png", lambda d: inverse_depth(d, lambda v: file(".png", v))
    ),
    "inverse rvl": compressed("32FC1; compressedDepth rvl", lambda d: inverse_depth(d, rvl)),
}


def messages_of(
    camera, shots, color=COLORS["rgb8"], depth=DEPTHS["16UC1"], prefix="/camera", frame=COLOR_FRAME
):
    """(topic, stamp, message), with `camera_info` only once and after the first images."""
    entries = []
    for shot in shots:
        head = msg.header(shot.stamp, frame)
        entries += [
            (f"{prefix}/color/image_raw", shot.stamp, color(head, shot.color)),
            (f"{prefix}/depth/image_raw", shot.stamp, depth(head, shot.depth)),
        ]
    entries.insert(
        4,
        (
            f"{prefix}/color/camera_info",
            shots[1].stamp,
            msg.camera_info(msg.header(0, frame), Lens(camera)),
        ),
    )
    return entries


def write_bag(path, entries, **options):
    with msg.BagWriter(path, **options) as bag:
        for entry in entries:
            bag.write(*entry)
    return path
