"""The offset between the stamps of depth and of colour.

A depth image's occluding edges lie on the edges of the colour image that was taken with it. But in
steady motion, depth that is poorly registered also fits an earlier or later image best. So at each
lag, every part of the view may shift its edges by whatever suits it over the last seconds. Only a
true offset still fits better than none when the speed changes.
"""

from collections import deque
from dataclasses import dataclass

import cv2
import numpy as np

from dynamic_slam_ros.sensors.clocks.thumbnail import Thumbnail
from dynamic_slam_ros.sensors.parameters import DepthClockParameters
from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.support.jit import kernel
from dynamic_slam_ros.support.stamps import SECOND
from dynamic_slam_ros.values.frame import Frame

_PARAMS = DepthClockParameters()
_MOST_EDGES = 200
_TILES = 3  # across and down
_REACH = 6  # pixels of misregistration
_SIDE = round(_PARAMS.reach / _PARAMS.resolution)  # lags before and after the present pairing
_SHORTEST_STEP = 0.75 * _PARAMS.resolution * SECOND  # A faster camera's other frames are left out.


@dataclass(frozen=True)
class _Pair:
    color_stamp: int
    depth_stamp: int  # as the driver gave it
    gray: Array
    contrast: Array  # of `_color_edges`
    edges: Array  # of `_depth_edges`
    own_fit: Array  # (cells, shifts), of the two


class _Evidence:
    """Fading sums by lag. Each is kept beside that of the present pairing on the same depth."""

    def __init__(self) -> None:
        lags = 2 * _SIDE + 1
        self.fits = np.zeros((lags, 2, 2 * _TILES**2, 2 * _REACH + 1), np.float32)
        self.counts, self.offsets = np.zeros(lags), np.zeros(lags)

    def add(self, depth: _Pair, color: _Pair, present_offset: int) -> None:
        lag = _SIDE + round((depth.color_stamp - color.color_stamp) / SECOND / _PARAMS.resolution)
        if len(depth.edges) and 0 <= lag < len(self.counts):
            _add_fit(depth.edges, color.contrast, self.fits[lag, 0])
            self.fits[lag, 1] += depth.own_fit
            self.counts[lag] += 1
            self.offsets[lag] += (depth.depth_stamp - present_offset - color.color_stamp) / SECOND

    def fade(self, seconds: float) -> None:
        for sums in (self.fits, self.counts, self.offsets):
            sums *= np.exp(-seconds / _PARAMS.memory)

    def by_lag(self) -> tuple[Array, Array]:
        """For the lags with enough images: offsets in seconds, and (lags, 2, cells) fits."""
        enough = self.counts >= _PARAMS.least_images
        return self.offsets[enough] / self.counts[enough], self.fits[enough].max(axis=3)


class DepthClock:
    """Watches paired frames, and estimates how late depth's stamps are."""

    def __init__(self, offset: int = 0) -> None:
        self.offset = offset  # nanoseconds by which depth's stamps are late
        self.is_confirmed = False  # Motion has shown that `offset` is right.
        self.is_guessed = False  # Only the order of arrival speaks for it.
        self._pairs: deque[_Pair] = deque()
        self._evidence = _Evidence()
        self._changes: deque[int] = deque(maxlen=_PARAMS.restless_changes)
        self._stamp, self._last_verdict, self._last_fit = 0, 0, 0

    @property
    def is_restless(self) -> bool:
        """Whether the offset changes too often to be followed."""
        is_full = len(self._changes) == self._changes.maxlen
        return is_full and abs(self._stamp - self._changes[0]) < _PARAMS.restless_time * SECOND

    def guess(self, offset: int) -> None:
        self._change_to(offset)
        self.is_guessed = True

    def delay(self, color_stamp: int, depth_stamp: int) -> float:
        """`Frame.depth_delay`. A pair that was made before the offset was known has none."""
        delay = (depth_stamp - self.offset - color_stamp) / SECOND
        return 0.0 if self.offset and abs(delay) > _PARAMS.least_offset else delay

    def update(self, frame: Frame, depth_stamp: int) -> None:
        """`depth_stamp` is the driver's."""
        self._stamp = stamp = frame.stamp
        if self.is_confirmed and abs(stamp - self._last_verdict) < _PARAMS.rest * SECOND:
            return
        if self._pairs and 0 <= stamp - self._pairs[-1].color_stamp < _SHORTEST_STEP:
            return
        view = Thumbnail.of(frame)
        if self._pairs and cv2.absdiff(view.gray, self._pairs[-1].gray).mean() < _PARAMS.stillness:
            return
        self._add(view, depth_stamp)
        if (elapsed := abs(stamp - self._last_fit) / SECOND) >= _PARAMS.period:
            self._last_fit = stamp
            self._judge()
            self._evidence.fade(min(elapsed, _PARAMS.reach))

    def _add(self, view: Thumbnail, depth_stamp: int) -> None:
        contrast, edges = _color_edges(view.gray), _depth_edges(view.depth)
        own_fit = np.zeros(self._evidence.fits.shape[2:], np.float32)
        _add_fit(edges, contrast, own_fit)
        new = _Pair(view.stamp, depth_stamp, view.gray, contrast, edges, own_fit)
        while (
            self._pairs
            and not 0 < view.stamp - self._pairs[0].color_stamp <= _PARAMS.reach * SECOND
        ):
            self._pairs.popleft()
        self._evidence.add(new, new, self.offset)
        for old in self._pairs:
            self._evidence.add(new, old, self.offset)
            self._evidence.add(old, new, self.offset)
        self._pairs.append(new)

    def _judge(self) -> None:
        offsets, fits = self._evidence.by_lag()
        ratios = fits[:, 0].sum(axis=1) / (fits[:, 1].sum(axis=1) + 1e-6)
        if len(ratios) < 2:
            return
        best = np.argmax(ratios)
        apart = offsets - offsets[best]
        flanks = ratios[apart < -_PARAMS.peak_width], ratios[apart > _PARAMS.peak_width]
        if not all(
            len(flank) and _PARAMS.sharpness * flank.max() < ratios[best] for flank in flanks
        ):
            return
        found = self.offset + round(offsets[best] * SECOND)
        found = found if abs(found) >= _PARAMS.least_offset * SECOND else 0
        is_near = abs(offsets[best]) < _PARAMS.least_offset
        margin = _PARAMS.sharpness if is_near else _PARAMS.margin
        # One edge with little contrast of its own may fit some passing texture better.
        new, present = fits[best]
        better, worse = np.sum(new > margin * present), np.sum(present > margin * new)
        is_widespread = better >= _PARAMS.least_cells + 2 * worse
        if found != self.offset and ratios[best] > margin and is_widespread:
            self._change_to(found)
        elif is_near:
            self.is_confirmed, self.is_guessed, self._last_verdict = True, False, self._stamp
            self._forget()

    def _change_to(self, offset: int) -> None:
        self.offset = offset
        self.is_confirmed = self.is_guessed = False
        self._changes.append(self._stamp)
        self._forget()

    def _forget(self) -> None:
        self._pairs.clear()
        self._evidence = _Evidence()


def _color_edges(gray: Array) -> Array:
    """(2, H, W) uint8: the contrast across columns and across rows, over what is usual nearby."""
    steps = [
        cv2.convertScaleAbs(cv2.Sobel(gray, cv2.CV_16S, *order), alpha=0.25)
        for order in ((1, 0), (0, 1))
    ]
    usual = cv2.add(cv2.blur(cv2.add(*steps), (11, 11)), 4)
    return np.array([cv2.divide(step, usual, scale=40) for step in steps])


def _depth_edges(depth: Array) -> Array:
    """(N, 3): direction, row and column of pixels where a surface hides another."""
    # A hole beside an edge is the shadow of the nearer surface on the further one.
    filled = np.where(depth > 0, depth, cv2.dilate(depth, np.ones((5, 5), np.uint8)))
    limit = np.where(depth > 0, depth * np.float32(1 + _PARAMS.depth_step), np.float32(np.inf))
    is_edge = np.array(
        [cv2.dilate(filled, np.ones(shape, np.uint8)) > limit for shape in ((1, 3), (3, 1))]
    )[:, _REACH:-_REACH, _REACH:-_REACH]
    found = np.flatnonzero(is_edge)
    found = (
        found[:: 1 + len(found) // _MOST_EDGES] if len(found) >= _PARAMS.least_edges else found[:0]
    )
    return np.stack(np.unravel_index(found, is_edge.shape), axis=1) + (0, _REACH, _REACH)


@kernel
def _add_fit(edges: Array, contrast: Array, fit: Array) -> None:
    """Add to `fit` (cells, shifts) the mean contrast under `edges`, shifted across themselves."""
    _, height, width = contrast.shape
    share = np.float32(1 / max(len(edges), 1))
    for i in range(len(edges)):
        down, v, u = edges[i, 0], edges[i, 1], edges[i, 2]
        cell = (down * _TILES + v * _TILES // height) * _TILES + u * _TILES // width
        for shift in range(-_REACH, _REACH + 1):
            fit[cell, shift + _REACH] += (
                share * contrast[down, v + shift * down, u + shift * (1 - down)]
            )
