"""The tuning of the tracking methods. Pixels are those of the working image."""

from dataclasses import dataclass


@dataclass(frozen=True)
class JointParameters:
    least_rival_inliers: int = 20  # features that must agree on a second rigid motion
    gripper_noise: tuple[float, float] = (0.001, 0.003)  # m and rad, from one frame to the next


@dataclass(frozen=True)
class EdgeParameters:
    iterations: int = 16
    drawn_points: int = 120  # per iteration
    averaged_iterations: int = 8  # the last ones
    most_deviation: float = 0.02  # m; with edges that say less, the frame is aligned densely
    # s after a keyframe at which the weights from the keyframe before it have half their say
    keyframe_interval: float = 5 / 30


@dataclass(frozen=True)
class RansacParameters:
    patches: int = 6  # of 3x3 pixels, for a hypothesis
    confidence: float = 0.99  # that one hypothesis is free of outliers
    outlier_share: float = 0.3
    voters: int = 600  # samples that judge a hypothesis
    iterations: int = 3
