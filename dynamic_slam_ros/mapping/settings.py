"""Settings of map fusion."""

from dataclasses import dataclass

from dynamic_slam_ros.support.settings import setting


@dataclass(frozen=True)
class MappingSettings:
    """The `mapping.*` keys."""

    voxel_size: float = setting(0.02, "Edge of a voxel of the static map.", "m", (0.005, 0.2))
    max_depth: float = setting(4.5, "Depth beyond this is not fused.", "m", (0.5, 10))
    memory_limit: int = setting(
        512, "How far mapping may grow in memory. The rest goes to disk.", "MB", (16, 65536)
    )
    obstacle_height: float = setting(
        1.8, "What is higher is no obstacle in the grid.", "m", (0.2, 5)
    )
    max_step: float = setting(
        0.04, "The highest step, up or down, that is free in the grid.", "m", (0.01, 0.5)
    )
    max_slope: float = setting(8.0, "The steepest slope that is free in the grid.", "°", (1, 45))
