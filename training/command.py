"""What the training commands share: their options, their seeding and their loop."""

import argparse
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from dynamic_slam_ros.networks.weight_files import best_device
from dynamic_slam_ros.support.errors import InputError
from dynamic_slam_ros.support.files import check_writable
from dynamic_slam_ros.support.progress import progress

Rng = np.random.Generator
_REPORTS = 20


def parser_for(name: str, description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=f"python -m training.{name}", description=description)
    parser.add_argument("--out", metavar="DIR", type=Path, required=True, help="for the weights")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--effort", type=float, default=1.0, help="factor on data and steps (default: 1)"
    )
    parser.add_argument(
        "--device", type=torch.device, default=best_device(), help="default: cuda if there is one"
    )
    return parser


def run(parser: argparse.ArgumentParser, train: Callable[[argparse.Namespace, Rng], None]) -> int:
    options = parser.parse_args()
    if not 0 < options.effort < float("inf") or options.seed < 0:
        parser.error("--effort must be above 0, and --seed not below")
    torch.manual_seed(options.seed)
    torch.set_flush_denormal(True)
    try:
        check_writable(options.out)
        train(options, np.random.default_rng(options.seed))
    except InputError as error:
        print(f"{parser.prog}: {error}", file=sys.stderr)
        return 2
    return 0


def scaled(count: int, effort: float) -> int:
    return max(round(count * effort), 4)


def minimise(
    title: str,
    parameters: Iterable[nn.Parameter],
    loss_of_batch: Callable[[], Tensor],
    steps: int,
    rate: float,
) -> None:
    parameters = list(parameters)
    optimiser = torch.optim.AdamW(
        parameters, rate, betas=(0.9, 0.99), weight_decay=1e-3, fused=True
    )
    recent = []
    for step in progress(range(steps), title, steps, "step"):
        done = (step + 1) / steps
        optimiser.param_groups[0]["lr"] = rate * min(done / 0.03, 1, (1.01 - done) / 0.7)
        optimiser.zero_grad()
        loss = loss_of_batch()
        loss.backward()
        if nn.utils.clip_grad_norm_(parameters, 1.0).isfinite():  # A degenerate fit has no slope.
            optimiser.step()
            recent.append(loss.item())
        if len(recent) >= steps / _REPORTS:
            print(f"{title}, step {step + 1} of {steps}: loss {np.mean(recent):.4f}", flush=True)
            recent = []
