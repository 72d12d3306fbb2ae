"""Settings of object tracking."""

import math
from dataclasses import dataclass

from dynamic_slam_ros.support.errors import InputError
from dynamic_slam_ros.support.settings import setting


@dataclass(frozen=True)
class PointedBox:
    """A box in the driver's colour image, this many seconds after the first frame."""

    corners: tuple[float, ...]  # left, top, right and bottom, in pixels
    seconds: float = 0.0

    def __post_init__(self) -> None:
        left, top, right, bottom = self.corners
        is_finite = all(map(math.isfinite, (*self.corners, self.seconds)))
        if not (is_finite and left < right and top < bottom and self.seconds >= 0):
            raise ValueError("no box")

    @staticmethod
    def parse(text: str) -> "PointedBox":
        corners, at, seconds = text.partition("@")
        try:
            return PointedBox(tuple(map(float, corners.split(","))), float(seconds) if at else 0.0)
        except ValueError as error:
            raise InputError(
                f"--track {text}: expected X0,Y0,X1,Y1 or X0,Y0,X1,Y1@SECONDS, "
                "from the top left corner to the bottom right."
            ) from error

    def __str__(self) -> str:
        return ",".join(f"{corner:g}" for corner in self.corners) + f"@{self.seconds:g}"


@dataclass(frozen=True)
class ObjectSettings:
    """The `objects.*` keys."""

    max_count: int = setting(32, "Objects held at once; 0 turns object tracking off.", "", (0, 200))
    method: str = setting(
        "dense", "How an object is aligned to its views.", choices=("dense", "feature_metric")
    )
    completion: bool = setting(False, "Complete objects of known classes with shape priors.")
    priors: str = setting("", "A folder of shape priors that you trained, beside the shipped ones.")
    track: str = setting(
        "", "Boxes `X0,Y0,X1,Y1[@SECONDS]` of the colour image to follow, with `;` between them."
    )

    def __post_init__(self) -> None:
        if self.boxes() and not self.max_count:
            raise InputError("--track needs objects.max_count above 0.")

    def boxes(self) -> list[PointedBox]:
        """Those of `track`, the earliest first."""
        boxes = (PointedBox.parse(text.strip()) for text in self.track.split(";") if text.strip())
        return sorted(boxes, key=lambda box: box.seconds)
