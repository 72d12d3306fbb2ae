"""A keyframe's images in the map file. Each is packed once, however often it is saved."""

from weakref import WeakKeyDictionary

import numpy as np

from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.support.arrays import Stored
from dynamic_slam_ros.support.spool import Spooled
from dynamic_slam_ros.tracking.back_end.keyframes import Keyframe
from dynamic_slam_ros.values.image_codec import ImageQuality, decode_images, encode_images

# Rounding then adds less to the error than the best cameras' noise does.
_QUALITY = ImageQuality(jpeg=92, near_step=0.0005, far_step=0.001)

_packed: WeakKeyDictionary[Keyframe, Spooled] = WeakKeyDictionary()


def packed_images(keyframe: Keyframe) -> Spooled:
    if keyframe not in _packed:
        gray, depth, static = keyframe.gray.read(), keyframe.depth.read(), keyframe.static.read()
        _packed[keyframe] = Spooled(encode_images(gray, depth, static, _QUALITY))
    return _packed[keyframe]


def restore_keyframe(stored: Stored, name: str) -> Keyframe:
    stamp, camera = int(stored[f"{name}/stamp"]), Camera.from_array(stored[f"{name}/camera"])
    if f"{name}/images" not in stored:  # version 1
        gray, depth, static = (stored[f"{name}/{key}"] for key in ("gray", "depth", "static"))
        return Keyframe(stamp, camera, gray, depth.astype(np.float32), static)
    packed = stored[f"{name}/images"]
    keyframe = Keyframe(stamp, camera, *decode_images(packed))
    _packed[keyframe] = Spooled(packed)  # Packing it anew would lose a little each time.
    return keyframe
