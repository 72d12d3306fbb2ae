"""Settings of segmentation."""

from dataclasses import dataclass

from dynamic_slam_ros.support.settings import setting


@dataclass(frozen=True)
class SegmentationSettings:
    """The `segmentation.*` keys."""

    backend: str = setting(
        "auto",
        "Where masks come from.",
        choices=("auto", "none", "maskrcnn", "hub", "litert", "topic", "files"),
    )
    path: str = setting(
        "",
        "Weights; for `hub` a model's name or folder; for `files` the folder of masks; "
        "for `topic` a `classes.yaml`.",
    )
    topic: str = setting("masks", "For `topic`: instance-id images with the colour image's stamp.")
    rate: float = setting(5.0, "How often a network runs, at most.", "Hz", (0.05, 60))
    min_score: float = setting(0.7, "A network's detections below this are dropped.", "", (0, 1))
    never_mapped: tuple[str, ...] = setting(("person",), "Classes that are neither map nor object.")
