"""A network over the device–antenna pairs, whose weights serve any M and N."""

import math

import torch
from torch import Tensor, nn

from pinch_env.episodes.encoding import feedback_layout
from pinch_env.kernels.observation import PAIR_FEATURES, SNR_RANGE_DB

_PAIR_INPUTS = 10


def move_grid(reach: float) -> list[float]:
    """The moves, in wavelengths, that the network chooses among.

    The best move is one of several fringes, and a Gaussian would aim between them, so the
    network scores a fixed grid instead. With a short reach, as in tracking, every step starts
    from fresh phases and the grid is fine throughout; otherwise later steps refine a jump.
    """
    if reach <= 8:
        count = max(8, math.ceil(14 * reach))
        forward = [reach * (i + 1) / count for i in range(count)]
    else:
        fine = [1 / 64, 1 / 32, 1 / 16, 3 / 32, 3 / 16] + [i / 8 for i in range(1, 33)]
        forward = sorted(fine + [far for far in (8, 16, 32, 64, 128) if far <= reach])
    return [-move for move in reversed(forward)] + [0.0] + forward


class GraphNetwork(nn.Module):
    """Scores for each antenna's moves, and a value, from multi-step observations.

    Each pair is embedded, hears the means over its device and over its antenna, and gates a
    Fourier encoding of its phase and direction cosine. An antenna averages its pairs and an MLP
    reads out the scores. Reordering devices changes nothing; reordering antennas reorders the
    scores. No move is tried or scored by the physics.
    """

    def __init__(self, n_moves: int, width: int = 32, frequencies: int = 16, span: float = 3.0):
        super().__init__()
        self.embed = nn.Linear(_PAIR_INPUTS, width)
        self.from_pair = nn.Linear(width, width)
        self.from_device = nn.Linear(width, width, bias=False)
        self.from_antenna = nn.Linear(width, width, bias=False)
        self.gate = nn.Linear(width, 1)
        self.frequencies = nn.Parameter(torch.linspace(-span, span, frequencies))
        features = width + 2 * frequencies
        self.hidden = nn.Linear(features, 2 * width)
        self.from_all = nn.Linear(features, 2 * width, bias=False)
        self.scores = nn.Linear(2 * width + 2 * frequencies, n_moves)
        self.value = nn.Sequential(
            nn.Linear(3 * width, 2 * width), nn.ReLU(), nn.Linear(2 * width, 1)
        )
        nn.init.zeros_(self.scores.weight)
        nn.init.zeros_(self.scores.bias)

    def forward(self, observations: Tensor, n_antennas: int) -> tuple[Tensor, Tensor]:
        """Scores (B, N, moves) and values (B, 1)."""
        batch, size = observations.shape
        n_devices = (size - 1 - n_antennas) // (3 + PAIR_FEATURES * n_antennas)
        layout = feedback_layout(n_devices, n_antennas)
        # Batch last but one: the means over M and N then add whole contiguous blocks.
        pairs = observations[:, layout.pairs].reshape(batch, n_devices, n_antennas, PAIR_FEATURES)
        real, imag, other_real, other_imag, cosine = pairs.permute(3, 1, 2, 0).contiguous()
        # One phase convention is the other in a mirror, so the network only ever sees the paper's.
        mirror = -observations[:, -1]
        cosine = cosine * mirror
        snr = observations[:, layout.snr].T[:, None].clamp(min=-0.2) * (SNR_RANGE_DB / 10)
        size_of_term = torch.sqrt(real**2 + imag**2) + 1e-6
        inputs = torch.stack(
            torch.broadcast_tensors(
                3 * real,
                3 * imag,
                3 * other_real,
                3 * other_imag,
                cosine,
                cosine.abs(),
                3 * size_of_term,
                real / size_of_term,
                snr - snr.mean(0),
                (snr - 2.5) / 2,
            ),
            dim=-1,
        )
        pair = self.embed(inputs).relu_()
        heard = self.from_pair(pair) + self.from_device(pair.mean(1))[:, None]
        pair = (heard + self.from_antenna(pair.mean(0))).relu_()

        gate = self.gate(pair)
        angle = torch.atan2(imag, real)[..., None] + cosine[..., None] * (
            2 * math.pi * self.frequencies
        )
        strength = (
            torch.sigmoid(gate)
            * (8 * size_of_term / size_of_term.mean(1, keepdim=True).clamp(min=0.05).sqrt())[
                ..., None
            ]
        )
        waves = torch.cat([(strength * angle.cos()).mean(0), (strength * angle.sin()).mean(0)], -1)

        pooled = pair.mean(0)
        antenna = torch.cat([pooled, waves], dim=-1)
        hidden = (self.hidden(antenna) + self.from_all(antenna.mean(0))).relu_()
        scores = self.scores(torch.cat([hidden, waves], dim=-1)).transpose(0, 1)
        if bool((mirror < 0).any()):
            scores = torch.where(mirror[:, None, None] < 0, scores.flip(-1), scores)
        return scores, self.value(torch.cat([hidden.mean(0), pooled.mean(0)], dim=-1))
