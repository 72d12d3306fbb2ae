"""torch tensors through a ring: CPU ones in place, CUDA ones as CUDA IPC handles if that works."""

import json
import subprocess
import sys
from collections import deque
from collections.abc import Mapping
from functools import cache

import numpy as np
import torch

from dynamic_slam_ros.support.arrays import Array
from dynamic_slam_ros.transport.ring import Handle, RingReader, RingWriter

_ON_GPU = "@cuda"  # ends the name of an array that describes a tensor instead of holding it
_KEPT_ALIVE = 8  # writes; more than a ring has slots
_PROBE = """
import sys, numpy
from dynamic_slam_ros.transport.tensors import open_cuda
sys.exit(open_cuda(numpy.frombuffer(sys.stdin.buffer.read(), "u1")).tolist() != [0, 1, 2, 3])
"""


class TensorWriter:
    def __init__(self, ring: RingWriter) -> None:
        self._ring = ring
        self.shares_cuda = cuda_ipc_works()
        self._shared: deque[list[torch.Tensor]] = deque(maxlen=_KEPT_ALIVE)

    def write(self, tensors: Mapping[str, torch.Tensor]) -> Handle:
        arrays, shared = {}, []
        for name, tensor in tensors.items():
            if tensor.is_cuda and self.shares_cuda:
                shared.append(tensor.detach().clone(memory_format=torch.contiguous_format))
                arrays[name + _ON_GPU] = _describe_cuda(shared[-1])
            else:
                arrays[name] = tensor.detach().cpu().numpy()
        self._shared.append(shared)
        return self._ring.write(arrays)


def view_tensors(reader: RingReader, handle: Handle) -> dict[str, torch.Tensor] | None:
    """Like `RingReader.view`: no copy is made, so ask `is_intact` after using them."""
    arrays = reader.view(handle)
    if arrays is None:
        return None
    descriptions = {
        name: arrays.pop(name).copy() for name in list(arrays) if name.endswith(_ON_GPU)
    }
    if not reader.is_intact(handle):
        return None
    tensors = {name.removesuffix(_ON_GPU): open_cuda(text) for name, text in descriptions.items()}
    return tensors | {name: torch.from_numpy(array) for name, array in arrays.items()}


@cache
def cuda_ipc_works() -> bool:
    """Has another process read a tensor, since a Jetson has CUDA but no CUDA IPC."""
    if not torch.cuda.is_available():
        return False
    try:
        tensor = torch.arange(4, device="cuda")
        message = _describe_cuda(tensor).tobytes()
        return (
            subprocess.run(
                [sys.executable, "-c", _PROBE], input=message, capture_output=True, timeout=60
            ).returncode
            == 0
        )
    except (RuntimeError, subprocess.TimeoutExpired):
        return False


def open_cuda(description: Array) -> torch.Tensor:
    element, shape, fields = json.loads(description.tobytes())
    torch.cuda.init()
    storage = torch.UntypedStorage._new_shared_cuda(
        *(bytes.fromhex(field) if isinstance(field, str) else field for field in fields)
    )
    return torch.empty(0, dtype=getattr(torch, element), device=storage.device).set_(
        storage, 0, shape
    )


def _describe_cuda(tensor: torch.Tensor) -> Array:
    """What `torch.multiprocessing` would pickle, as JSON."""
    fields = [
        field.hex() if isinstance(field, bytes) else field
        for field in tensor.untyped_storage()._share_cuda_()
    ]
    text = json.dumps([str(tensor.dtype).removeprefix("torch."), list(tensor.shape), fields])
    return np.frombuffer(text.encode(), np.uint8)
