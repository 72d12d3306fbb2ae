"""Turns a box round a thing into its mask: by the planes round it, by depth, and by colour."""

import cv2
import numpy as np

from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.values.frame import Frame
from dynamic_slam_ros.values.sensor_model import DEFAULT_SENSOR, SensorModel
from dynamic_slam_ros.vision.planes import dominant_plane
from dynamic_slam_ros.vision.regions import dilated, eroded, smooth_surfaces

_MOST_PIXELS = 6000  # of the box; a larger one is subsampled
_RING = 0.2  # of the box's sides: the surroundings that show what is not the thing
_SUPPORT_SHARE = 0.25  # of the ring, that a plane must hold
_FLAT_SHARE = 0.2  # of the box; if less stands out from the support, the thing is flat
_OTHER_SHADE = 40  # grey levels
_LEAST_SHARE = 0.15  # of the box
_ENCLOSED = 0.85  # share of a surface that lies in the box, if it is a part of the thing


def cut_out(
    frame: Frame, box: Array, sensor: SensorModel = DEFAULT_SENSOR, by_color: bool = True
) -> Array:
    """The mask (H, W) of the thing in `box`, which is (left, top, right, bottom) in pixels.

    Without `by_color` the mask errs on the large side, as that of a person should.
    """
    height, width = frame.depth.shape
    left, top, right, bottom = np.clip(np.rint(box), 0, (width, height) * 2).astype(int).tolist()
    mask = np.zeros((height, width), bool)
    if min(right - left, bottom - top) < 4:
        return mask
    step = int(np.ceil(np.sqrt((right - left) * (bottom - top) / _MOST_PIXELS)))
    across, down = (max(round(_RING * side), 4 * step) for side in (right - left, bottom - top))
    rows = slice(max(top - down, 0), min(bottom + down, height), step)
    columns = slice(max(left - across, 0), min(right + across, width), step)
    v, u = np.mgrid[rows, columns]
    inside = (u >= left) & (u < right) & (v >= top) & (v < bottom)
    off_centre = np.hypot(
        (2 * u - left - right) / (right - left), (2 * v - top - bottom) / (bottom - top)
    )
    centrality = np.maximum(1.2 - off_centre, 0.05) * inside
    depth = np.ascontiguousarray(frame.depth[rows, columns])
    points = frame.camera.lift(u, v, depth)

    support = _support(points, inside, sensor)
    surfaces = smooth_surfaces(depth * ~support, step / frame.camera.fx, sensor)
    thing, is_apart = _enclosed_surfaces(
        surfaces, depth, inside, centrality, (right - left) / frame.camera.fx
    )
    is_flat = centrality[thing].sum() < _FLAT_SHARE * centrality[depth > 0].sum()
    if is_flat:
        thing |= support & inside
    color = np.ascontiguousarray(frame.color[rows, columns])
    is_scant = centrality[thing].sum() < _LEAST_SHARE * centrality.sum()
    if is_scant or _is_beside_a_void(thing, depth == 0, color, off_centre < 0.6):
        return mask
    if by_color and (is_flat or not is_apart):
        core = eroded(thing, 1) & (off_centre < (0.4 if is_flat else 0.7))
        thing = _grab_cut(color, thing | (inside & (depth == 0)), core)

    enlarged = thing.repeat(step, axis=0).repeat(step, axis=1)
    region = mask[rows.start : rows.stop, columns.start : columns.stop]
    region[:] = enlarged[: region.shape[0], : region.shape[1]]
    return mask


def _is_beside_a_void(thing: Array, void: Array, color: Array, middle: Array) -> bool:
    """Something black may give no depth. What has some, in another colour, is then not it."""
    if not thing.any() or np.count_nonzero(void & middle) <= np.count_nonzero(thing & middle):
        return False
    return bool(abs(np.median(color[thing]) - np.median(color[void & middle])) > _OTHER_SHADE)


def _support(points: Array, inside: Array, sensor: SensorModel) -> Array:
    """The pixels on the table and the wall round the box, if there are any."""
    has_depth = points[..., 2] > 0
    ring, support = has_depth & ~inside, np.zeros(inside.shape, bool)
    for _ in range(2):
        rest = ring & ~support
        share = _SUPPORT_SHARE * ring.sum() / max(rest.sum(), 1)
        if (plane := dominant_plane(points[rest], sensor, share)) is None:
            break
        support |= plane.holds(points, sensor) & has_depth
    return support


def _enclosed_surfaces(
    surfaces: Array, depth: Array, inside: Array, centrality: Array, box_angle: float
) -> tuple[Array, bool]:
    """The surface that the box fits best, with those near it that end within the box.

    Also whether that one ends within it, so that depth alone has parted the thing from the rest.
    """
    labels = surfaces.ravel()
    sizes = np.maximum(np.bincount(labels), 1)
    enclosed = np.bincount(labels, dilated(inside, 1).ravel()) / sizes
    merit = np.bincount(labels, centrality.ravel()) * enclosed**2
    merit[0] = 0
    if not merit.any():
        return np.zeros(inside.shape, bool), False
    main = merit.argmax()
    near, middle, far = np.percentile(depth[(surfaces == main) & inside], (5, 50, 95))
    reach, depths = box_angle * middle / 2, np.bincount(labels, depth.ravel()) / sizes
    is_part = (enclosed > _ENCLOSED) & (depths > near - reach) & (depths < far + reach)
    is_part[0], is_part[main] = False, True
    return is_part[surfaces] & inside, bool(enclosed[main] > _ENCLOSED)


def _grab_cut(color: Array, possible: Array, sure: Array) -> Array:
    """`possible` without what has the colours of the surroundings (Rother et al., 2004)."""
    if min(np.count_nonzero(possible), np.count_nonzero(~possible)) < 20:
        return possible
    classes = np.where(possible, cv2.GC_PR_FGD, cv2.GC_BGD).astype(np.uint8)
    classes[sure] = cv2.GC_FGD
    cv2.setRNGSeed(0)  # Its k-means draws from this thread's generator.
    models = np.zeros((2, 1, 65))
    cv2.grabCut(color, classes, None, models[0], models[1], 2, cv2.GC_INIT_WITH_MASK)
    return (classes == cv2.GC_FGD) | (classes == cv2.GC_PR_FGD)
