"""The pixel layouts that `sensor_msgs/Image` names, and their conversion to RGB."""

from dataclasses import dataclass

import cv2
import numpy as np

from dynamic_slam_ros.support.arrays import Array


@dataclass(frozen=True)
class Encoding:
    element: str  # a NumPy type, without byte order
    channels: int
    to_rgb: int | None = None  # OpenCV's conversion
    has_chroma_plane: bool = False  # half as many rows again follow the luminance

    def as_rgb(self, pixels: Array) -> Array:
        """(H, W, 3) uint8."""
        if pixels.dtype == np.uint16:
            # Machine-vision cameras put 10 or 12 bits at the low end.
            pixels = (pixels >> (8 if pixels.max() >= 1 << 12 else 4)).astype(np.uint8)
        return pixels if self.to_rgb is None else cv2.cvtColor(pixels, self.to_rgb)


_AT_8_OR_16_BITS = {
    "rgb": (3, None),
    "bgr": (3, cv2.COLOR_BGR2RGB),
    "rgba": (4, cv2.COLOR_RGBA2RGB),
    "bgra": (4, cv2.COLOR_BGRA2RGB),
    "mono": (1, cv2.COLOR_GRAY2RGB),
    # OpenCV names a mosaic by the second and third pixel of its second row.
    "bayer_rggb": (1, cv2.COLOR_BayerBG2RGB),
    "bayer_bggr": (1, cv2.COLOR_BayerRG2RGB),
    "bayer_gbrg": (1, cv2.COLOR_BayerGR2RGB),
    "bayer_grbg": (1, cv2.COLOR_BayerGB2RGB),
}

# By lower-case name, since drivers differ in that.
COLOR_ENCODINGS = {
    f"{name}{bits}": Encoding(f"u{bits // 8}", *layout)
    for name, layout in _AT_8_OR_16_BITS.items()
    for bits in (8, 16)
}
COLOR_ENCODINGS |= {
    f"{bits}uc{channels}": COLOR_ENCODINGS[f"{name}{bits}"]
    for channels, name in ((1, "mono"), (3, "bgr"), (4, "bgra"))
    for bits in (8, 16)
}
COLOR_ENCODINGS |= {
    **dict.fromkeys(("yuyv", "yuy2", "yuv422_yuy2"), Encoding("u1", 2, cv2.COLOR_YUV2RGB_YUY2)),
    **dict.fromkeys(("uyvy", "yuv422"), Encoding("u1", 2, cv2.COLOR_YUV2RGB_UYVY)),
    "nv12": Encoding("u1", 1, cv2.COLOR_YUV2RGB_NV12, has_chroma_plane=True),
    "nv21": Encoding("u1", 1, cv2.COLOR_YUV2RGB_NV21, has_chroma_plane=True),
}
