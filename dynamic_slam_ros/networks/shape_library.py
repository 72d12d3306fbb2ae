"""The shape priors by class name, and the completion network."""

from pathlib import Path

from dynamic_slam_ros.networks.completion_network import CompletionNetwork
from dynamic_slam_ros.networks.shape_prior import Category
from dynamic_slam_ros.networks.weight_files import SHIPPED, load
from dynamic_slam_ros.support.errors import InputError

# COCO has no class for a box, and calls a mug a cup.
_SYNONYMS = {"book": "box", "microwave": "box", "suitcase": "box", "mug": "cup"}


class ShapeLibrary:
    """On the CPU: the networks are too small for a GPU to pay."""

    def __init__(self, own_priors: str = "", shipped: Path = SHIPPED) -> None:
        """`own_priors` is a folder of `CLASS.safetensors`, which go before the shipped ones."""
        paths = [*(shipped / "priors").glob("*.safetensors")]
        if own_priors:
            if not (own := [*Path(own_priors).rglob("*.safetensors")]):
                raise InputError(
                    f"objects.priors {own_priors} holds no .safetensors file. Correct it."
                )
            paths += own
        self.network = load(CompletionNetwork(), shipped / "completion.safetensors")
        self._categories = {path.stem: load(Category(), path) for path in paths}

    def category(self, class_name: str) -> Category | None:
        name = class_name if class_name in self._categories else _SYNONYMS.get(class_name, "")
        return self._categories.get(name)
