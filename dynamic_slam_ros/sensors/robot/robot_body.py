"""The robot's own shape from its URDF, and its removal from depth images."""

import logging
import os
import xml.etree.ElementTree as xml
from collections.abc import Mapping
from pathlib import Path

import cv2
import numpy as np

from dynamic_slam_ros.geometry import se3, shapes
from dynamic_slam_ros.geometry.camera import Camera
from dynamic_slam_ros.geometry.mesh import Mesh
from dynamic_slam_ros.geometry.rasteriser import rasterise
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import kernel

_log = logging.getLogger(__name__)
_SHRINK = 4  # the body is drawn this much smaller than the frame; padding hides the steps
_MOST_FACES = 2000  # a finer mesh is replaced by its convex hull
_CAMERA_HOUSING = 0.1  # metres; what is nearer than this surrounds the lens and hides nothing


def read_links(urdf: str) -> dict[str, Mesh]:
    """Each link's collision shapes, or else its visual ones, in the link's frame."""
    try:
        robot = xml.fromstring(urdf.lstrip("\ufeff \r\n\t"))
    except xml.ParseError as error:
        _log.warning("robot_description is not XML (%s), so the robot is not masked.", error)
        return {}
    links = {}
    for link in robot.findall("link"):
        name = link.get("name", "")
        for kind in ("collision", "visual"):
            parts = [part for element in link.findall(kind) if (part := _read_part(name, element))]
            if parts:
                links[name] = Mesh.joined(parts)
                break
    return links


def without_body(
    depth: Array,
    camera: Camera,
    links: Mapping[str, Mesh],
    poses: Mapping[str, Array],
    padding: float,
) -> Array:
    """`depth` with 0 on the robot. `poses` are the `camera_from_link` that are known."""
    small = camera.resized(camera.width // _SHRINK, camera.height // _SHRINK)
    body = Mesh.joined([links[name].moved(pose) for name, pose in poses.items()])
    beyond_housing = np.linalg.norm(body.vertices, axis=1)[body.faces].max(axis=1) > _CAMERA_HOUSING
    drawn, _ = rasterise(small, body.vertices, body.faces[beyond_housing])
    drawn[drawn < _CAMERA_HOUSING] = 0
    if not drawn.any():
        return depth
    radius = int(np.ceil(padding * small.fx / max(drawn[drawn > 0].min(), 0.3)))
    square = np.ones((2 * radius + 1,) * 2, np.uint8)
    near = cv2.erode(np.where(drawn > 0, drawn, np.float32(1e3)), square) - padding
    # Within its outline nothing behind the body can be seen; round it, only what is close is body.
    far = np.where(drawn > 0, np.float32(1e3), cv2.dilate(drawn, square) + padding)
    return _outside(depth, near, far)


@kernel
def _outside(depth: Array, near: Array, far: Array) -> Array:
    """`depth`, but 0 between the limits, which are images `_SHRINK` times smaller."""
    kept = depth.copy()
    for row in range(near.shape[0]):
        for column in range(near.shape[1]):
            if near[row, column] < far[row, column]:
                for v in range(row * _SHRINK, (row + 1) * _SHRINK):
                    for u in range(column * _SHRINK, (column + 1) * _SHRINK):
                        if near[row, column] <= depth[v, u] <= far[row, column]:
                            kept[v, u] = 0
    return kept


def _read_part(link: str, element: xml.Element) -> Mesh | None:
    origin = element.find("origin")
    try:
        (shape,) = element.findall("geometry/*")
        place = [x for key in ("xyz", "rpy") for x in _numbers(origin, key, "0 0 0")]
        return _read_shape(shape).moved(se3.from_xyz_rpy(*place))
    except Exception as error:  # Loaders raise all kinds; one bad part must not stop the robot.
        _log.warning("Part of link %s is not masked: %s", link, error)
        return None


def _read_shape(shape: xml.Element) -> Mesh:
    if shape.tag == "box":
        return shapes.box(*_numbers(shape, "size"))
    if shape.tag == "cylinder":
        return shapes.cylinder(*_numbers(shape, "radius"), *_numbers(shape, "length"))
    if shape.tag == "sphere":
        return shapes.sphere(*_numbers(shape, "radius"))
    if shape.tag != "mesh":
        raise ValueError(f"<{shape.tag}> is not a URDF shape")
    import trimesh  # slow to import, and most descriptions need no meshes

    loaded = trimesh.load_mesh(_resolve(shape.attrib["filename"]))
    loaded = loaded.convex_hull if len(loaded.faces) > _MOST_FACES else loaded
    return Mesh.plain(loaded.vertices * _numbers(shape, "scale", "1 1 1"), loaded.faces)


def _numbers(element: xml.Element | None, key: str, default: str = "") -> list[float]:
    return [
        float(word) for word in (default if element is None else element.get(key, default)).split()
    ]


def _resolve(uri: str) -> Path:
    candidates = [Path(uri.removeprefix("file://"))]
    if uri.startswith("package://"):
        prefixes = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
        candidates = [Path(prefix, "share", uri.removeprefix("package://")) for prefix in prefixes]
    for path in candidates:
        if path.is_file():
            return path
    raise FileNotFoundError(f"{uri} was not found. Source the workspace that holds it.")
