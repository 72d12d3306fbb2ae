"""Tuning constants of the floor's measurement."""

from dataclasses import dataclass, field
from math import radians


@dataclass(frozen=True)
class PlaneParameters:
    spacing: int = 6  # pixels between samples
    least_share: float = 0.03  # of the image, that a plane must cover
    hypotheses: int = 80
    most_planes: int = 3
    inlier_sigmas: float = 2.0  # of depth noise
    inlier_limits: tuple[float, float] = (0.008, 0.03)  # m
    local_tilt: float = radians(35)  # of the surface at a sample, against its plane
    correlated_samples: float = 10.0  # that share one error
    most_tilt_sigma: float = radians(1.0)
    beneath: float = 0.15  # m; what lies further behind a plane shows that it is not the lowest


@dataclass(frozen=True)
class MountParameters:
    most_error: float = radians(7)  # of pitch and roll in TF
    floor_heights: tuple[float, float] = (-0.40, 0.05)  # m above the base, which may be at an axle
    spacing: float = 0.3  # m of travel between measurements
    first_samples: int = 3  # are taken without travel
    most_samples: int = 101
    under_wheels: tuple[float, float] = (radians(1.5), 0.04)  # tilt and m, against the median
    worth_saying: float = radians(0.5)


@dataclass(frozen=True)
class HandHeldParameters:
    most_tilt: float = radians(55)  # of the floor's normal, against up in the image
    most_beneath: float = 0.02  # share of the samples
    # A plane is no table if it is this far below the camera, or if it is this wide.
    least_height: float = 0.9  # m
    least_width: float = 1.2  # m
    most_height: float = 2.5  # m
    table_height: float = 0.4  # m by which a lower plane shows the floor to have been a table


@dataclass(frozen=True)
class FloorParameters:
    planes: PlaneParameters = field(default_factory=PlaneParameters)
    mount: MountParameters = field(default_factory=MountParameters)
    hand_held: HandHeldParameters = field(default_factory=HandHeldParameters)
    search_interval: float = 0.5  # s between looks, while there is no floor
    spacing: float = 2.0  # m between keyframes that carry the floor; nearer ones share their errors
    tilt_sigma: float = radians(0.7)  # that warped depth and an uneven floor add to any fit
    height_sigma: float = 0.01  # m
    # A plane is the floor if it is this near to where the floor should be. The second of each pair
    # is added per metre from the nearest keyframe that saw it, and the third is the limit.
    tilt_gate: tuple[float, float, float] = (radians(1.5), radians(0.25), radians(10))
    height_gate: tuple[float, float, float] = (0.03, 0.015, 0.3)  # m
    late_base: float = 10.0  # s in which a base that appears still brings the origin to odometry's
