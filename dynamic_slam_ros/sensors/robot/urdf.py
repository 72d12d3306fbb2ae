"""The shapes of a robot's links, from its URDF."""

import logging
import os
import xml.etree.ElementTree as xml
from pathlib import Path

import numpy as np

from dynamic_slam_ros.geometry import se3, shapes
from dynamic_slam_ros.geometry.mesh import Mesh
from dynamic_slam_ros.sensors.parameters import BodyParameters

_log = logging.getLogger(__name__)
_PARAMS = BodyParameters()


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

    path = _resolve(shape.attrib["filename"])
    loaded = trimesh.load_mesh(path)
    scale = np.array(_numbers(shape, "scale", "1 1 1")) * _metres_per_unit(path)
    is_mirrored = np.prod(scale) < 0
    mesh = Mesh.plain(loaded.vertices * scale, loaded.faces[:, :: -1 if is_mirrored else 1])
    return _coarsened(mesh) if len(mesh.faces) > _PARAMS.most_faces else mesh


def _metres_per_unit(path: Path) -> float:
    """Only COLLADA says. As in RViz, its `up_axis` is ignored."""
    if path.suffix.lower() == ".dae":
        with path.open("rb") as file:
            for _, element in xml.iterparse(file):
                if element.tag.rpartition("}")[2] == "unit":
                    return float(element.get("meter", "1"))
    return 1.0


def _coarsened(mesh: Mesh) -> Mesh:
    """Vertex clustering. Unlike a convex hull it keeps hollows, such as an open gripper's."""
    least, greatest = mesh.box
    cell = np.clip((greatest - least) / 2, 1e-4, _PARAMS.detail)  # A thin part keeps two sides.
    cells = np.rint((mesh.vertices - least) / cell).astype(np.int64) @ (1 << 42, 1 << 21, 1)
    _, cluster, sizes = np.unique(cells, return_inverse=True, return_counts=True)
    sums = np.stack([np.bincount(cluster, axis) for axis in mesh.vertices.T], axis=1)
    faces = cluster[mesh.faces]
    faces = faces[np.all(faces != np.roll(faces, 1, axis=1), axis=1)]
    _, distinct = np.unique(np.sort(faces, axis=1), axis=0, return_index=True)
    return Mesh.plain(sums / sizes[:, None], faces[distinct])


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
