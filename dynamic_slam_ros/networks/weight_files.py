"""Weights as safetensors files, which hold no code."""

from pathlib import Path
from typing import TypeVar

import torch
from safetensors import SafetensorError
from safetensors.torch import load_file, save
from torch import nn

from dynamic_slam_ros.support.errors import InputError
from dynamic_slam_ros.support.files import write_file

SHIPPED = Path(__file__).parent / "weights"

Network = TypeVar("Network", bound=nn.Module)


def best_device() -> torch.device:
    return torch.device("cuda" if torch.cuda.is_available() else "cpu")


def load(network: Network, path: Path) -> Network:
    """`network` with these weights, frozen."""
    try:
        network.load_state_dict(load_file(path))
    except (OSError, RuntimeError, SafetensorError) as error:
        raise InputError(
            f"{path} is not a whole weights file of a {type(network).__name__}. "
            "Correct the path, or train it again."
        ) from error
    return network.eval().requires_grad_(False)


def store(network: nn.Module, path: Path) -> None:
    tensors = {name: value.cpu().contiguous() for name, value in network.state_dict().items()}
    write_file(path, save(tensors))
