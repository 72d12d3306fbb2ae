"""What is known of a category of shapes. They stand along z, within ±`EXTENT` of the origin."""

import torch
from torch import Tensor, nn
from torch.nn.functional import relu

EXTENT = 0.8
CODE = 16
_WIDTH = 128
_FREQUENCIES = (2.0, 4.0, 8.0, 16.0)


class ShapePrior(nn.Module):
    """DeepSDF's decoder. The codes of the shapes that it has learnt are standard normal."""

    def __init__(self) -> None:
        super().__init__()
        inputs = 4 * (1 + 2 * len(_FREQUENCIES))
        self.from_point = nn.Linear(inputs, _WIDTH)
        self.from_code = nn.Linear(CODE, 2 * _WIDTH)
        self.hidden = nn.ModuleList(nn.Linear(_WIDTH, _WIDTH) for _ in range(3))
        self.to_distance = nn.Linear(_WIDTH, 1)

    def forward(self, points: Tensor, code: Tensor) -> Tensor:
        """Signed distances (..., N) of `points` (..., N, 3), for a `code` (..., N or 1, CODE)."""
        inside = points.clamp(-1, 1)
        # Given the distance from the axis, a turned shape is a problem in two dimensions.
        radius = (inside[..., :2].square().sum(-1, keepdim=True) + 1e-6).sqrt()
        place = torch.cat([inside, radius], -1)
        phases = (place[..., None] * place.new_tensor(_FREQUENCIES)).flatten(-2)
        waves = torch.cat([2 * place, phases.sin() / 2, phases.cos() / 2], -1)
        first, skipped = self.from_code(code).chunk(2, -1)
        early = relu(self.hidden[0](relu(self.from_point(waves) + first)))
        late = relu(self.hidden[2](relu(self.hidden[1](early) + skipped))) + early
        beyond = ((points - inside).square().sum(-1) + 1e-12).sqrt()
        return 0.2 * self.to_distance(late)[..., 0] + beyond


class CorrespondenceNetwork(nn.Module):
    """A PointNet that says where on the shape each point lies, if that is turned by under 60°."""

    def __init__(self) -> None:
        super().__init__()
        self.local = _perceptron(6, 48, 48)
        self.pooled = _perceptron(48, 96)
        self.whole = _perceptron(2 * 96, 192, 192, 96)
        self.joined = nn.Linear(48, 96)
        self.head = nn.Sequential(nn.SiLU(), _perceptron(96, 64), nn.Linear(64, 4))
        self.affine = nn.Linear(96, 12)

    def forward(self, points: Tensor, towards_camera: Tensor) -> tuple[Tensor, Tensor]:
        """Canonical points (B, N, 3) and the confidence (B, N) in each."""
        centred = points - points.mean(1, keepdim=True)
        centred = centred / centred.square().mean((1, 2), keepdim=True).sqrt() / 2.5
        local = self.local(torch.cat([2.5 * centred, towards_camera], -1))
        pooled = self.pooled(local)
        whole = self.whole(torch.cat([pooled.amax(1), 3 * pooled.mean(1)], -1))
        offset, confidence = self.head(self.joined(local) + whole[:, None]).split(3, -1)
        linear, shift = (0.3 * self.affine(whole)).view(-1, 4, 3).split(3, 1)
        canonical = centred + centred @ linear + shift + 0.3 * offset
        return canonical, confidence[..., 0].sigmoid() + 1e-4


class Category(nn.Module):
    """The two networks of one class: its shape prior, and the one that finds its pose."""

    def __init__(self) -> None:
        super().__init__()
        self.prior = ShapePrior()
        self.correspondence = CorrespondenceNetwork()


def _perceptron(*widths: int) -> nn.Sequential:
    layers = nn.Sequential()
    for inputs, outputs in zip(widths, widths[1:], strict=False):
        layers.extend([nn.Linear(inputs, outputs), nn.ReLU()])
        nn.init.kaiming_normal_(layers[-2].weight)
    return layers
