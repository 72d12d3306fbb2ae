"""Finds torchvision's COCO weights for Mask R-CNN, without the seconds that importing it costs."""

import hashlib
import http.client
import os
import threading
import urllib.request
from collections.abc import Callable
from pathlib import Path

from dynamic_slam_ros.support.errors import InputError
from dynamic_slam_ros.support.files import replacing
from dynamic_slam_ros.support.progress import progress

URL = "https://download.pytorch.org/models/maskrcnn_resnet50_fpn_coco-bf2d0c1e.pth"
_TIMEOUT = 3.0  # seconds
_MEGABYTE = 1 << 20


def coco_weights(url: str = URL, on_download: Callable[[], None] = lambda: None) -> Path:
    """From torch's cache, or else downloaded into it."""
    cache = Path(os.environ.get("XDG_CACHE_HOME", "~/.cache"), "torch")
    path = Path(
        os.environ.get("TORCH_HOME", cache), "hub", "checkpoints", url.rpartition("/")[2]
    ).expanduser()
    if not path.exists():
        try:
            _download(url, path, on_download)
        except (OSError, http.client.HTTPException) as error:
            raise InputError(
                f"Mask R-CNN weights cannot be downloaded ({error}); "
                f"put them at {path} or set segmentation.path."
            ) from error
    return path


def _download(url: str, path: Path, on_download: Callable[[], None]) -> None:
    digest = hashlib.sha256()
    with _connect(url) as response, replacing(path) as file:
        on_download()
        pieces = iter(lambda: response.read(_MEGABYTE), b"")
        for piece in progress(
            pieces, "Downloading Mask R-CNN", (response.length or 0) // _MEGABYTE + 1, "MB"
        ):
            digest.update(piece)
            file.write(piece)
        if not digest.hexdigest().startswith(path.stem.rpartition("-")[2]):
            raise http.client.HTTPException("the file does not match the checksum in its name")


def _connect(url: str) -> http.client.HTTPResponse:
    """On a thread that can be left behind, since no timeout covers a name lookup."""
    outcome: list[http.client.HTTPResponse | Exception] = []

    def attempt() -> None:
        try:
            outcome.append(urllib.request.urlopen(url, timeout=10 * _TIMEOUT))
        except Exception as error:
            outcome.append(error)

    thread = threading.Thread(target=attempt, daemon=True)
    thread.start()
    thread.join(_TIMEOUT)
    result = outcome[0] if outcome else TimeoutError("no answer")
    if isinstance(result, Exception):
        raise result
    return result
