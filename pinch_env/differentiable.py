"""The score as a torch tensor with exact gradients. Importing this loads torch.

It runs the plain formulas of `pinch_env.physics` on tensors. Only the paper's max-min shares have
no formula to differentiate, so their slopes come from the envelope theorem.
"""

import math
import warnings
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from pinch_env.checks import one_of
from pinch_env.physics import channel, factors, links
from pinch_env.physics.access import oma
from pinch_env.physics.allocation import ALLOCATIONS
from pinch_env.physics.placement import checked_positions
from pinch_env.scenario import Scenario, checked_devices

__all__ = ["score"]
_COARSE_RADIANS = 1e-3


class _MaxMinRate(torch.autograd.Function):
    """The min rate of `oma` (B,) from gains (B, M). It is solved on the CPU."""

    @staticmethod
    def forward(ctx: Any, gains: Tensor) -> Tensor:
        ctx.slopes = torch.zeros_like(gains)
        if gains.is_meta:  # it has a shape and no numbers
            return gains.sum(-1)
        rates, slopes = oma.ceiling(gains.detach().cpu().double().contiguous().numpy(), "min", 1)
        ctx.slopes = torch.from_numpy(slopes[:, 0]).to(gains)
        return torch.from_numpy(rates[:, 0]).to(gains)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, upstream: Tensor) -> Tensor:
        return upstream[:, None] * ctx.slopes


def _check_model(scenario: Scenario) -> None:
    """Raise a ValueError if the scenario has a part with no differentiable formula."""
    unserved = [table.field for table in scenario.users_tables]
    if scenario.objective not in ("min", "sum"):
        unserved.append("objective")
    if scenario.kind.needs_switch:
        unserved.append(scenario.kind.switch)
    if unserved:
        name = unserved[0]
        raise ValueError(
            f"differentiable.score does not serve {name}={getattr(scenario, name)!r}. It takes "
            'sliding antennas with a built-in access, under the objective "min" or "sum"'
        )


def _check_tensors(scenario: Scenario, devices: Tensor, positions: Tensor) -> None:
    """Refuse wrong shapes and NaNs, and warn of coarse floats and infeasible placements."""
    shapes = {"devices": (scenario.n_devices, 2), "positions": (scenario.n_positions,)}
    for (name, shape), tensor in zip(shapes.items(), (devices, positions), strict=True):
        if tensor.dtype not in (torch.float32, torch.float64):
            raise ValueError(f"{name} must be float32 or float64, got {tensor.dtype}")
        if tensor.shape[-len(shape) :] != shape:
            wanted = ", ".join(map(str, shape))
            raise ValueError(f"{name} must have shape (..., {wanted}), got {tuple(tensor.shape)}")
        if not (tensor.is_meta or tensor.isfinite().all()):
            raise ValueError(f"{name} must be finite")
    spacing = torch.finfo(torch.float32).eps * (scenario.length + scenario.width)
    radians = 2 * math.pi / scenario.wavelength * (1 + scenario.refractive_index) * spacing
    has_phases = scenario.n_antennas > 1 or (
        scenario.n_waveguides > 1 and not scenario.scheme.takes_gains
    )
    if (
        torch.float32 in (devices.dtype, positions.dtype)
        and has_phases
        and radians > _COARSE_RADIANS
    ):
        warnings.warn(
            f"float32 is too coarse for these phases, which it rounds by about {radians:.1g} rad; "
            "use float64",
            stacklevel=3,
        )
    if not positions.is_meta:
        try:
            checked_devices(scenario, devices.detach().cpu().numpy())
            checked_positions(scenario, positions.detach().cpu().numpy())
        except ValueError as error:
            cause = (
                "devices outside the area"
                if "outside" in str(error)
                else "antennas that are too close or off their guides"
            )
            warnings.warn(
                f"evaluate would refuse a row of this batch, which has {cause}", stacklevel=3
            )


def score(
    scenario: Scenario, devices: Tensor, positions: Tensor, allocation: str = "optimal"
) -> Tensor:
    """Compute `evaluate(...).score` as a torch tensor, with exact gradients.

    It has loss and coupling, and like `evaluate` nothing random. An infeasible placement is scored
    as
    it stands, with a warning, so that a penalty can push it back. The max-min rate of `oma` has
    first
    derivatives only.

    Args:
        scenario: Sliding antennas with a built-in access scheme, under the objective "min" or
            "sum".
        devices: Their x and y in metres, shape (..., M, 2). Use float64, since phases need it.
        positions: Each antenna's x in metres, guide after guide, shape (..., K·N).
        allocation: "optimal" shares for the objective, or "equal" ones.

    Returns:
        The scores, shape (...), on the inputs' device.

    Raises:
        ValueError: If the scenario is not served, or a tensor has the wrong shape or a NaN.

    Example:
        >>> import torch
        >>> from pinch_env import Scenario, differentiable
        >>> devices = torch.tensor([[4, 1], [15.5, -3], [27, 4.5]], dtype=torch.float64)
        >>> positions = torch.tensor([5, 15, 26], dtype=torch.float64, requires_grad=True)
        >>> differentiable.score(Scenario(), devices, positions).backward()
        >>> positions.grad.round().tolist()
        [251.0, -302.0, 40.0]
    """
    _check_model(scenario)
    one_of("allocation", allocation, ALLOCATIONS)
    if not (isinstance(devices, Tensor) and isinstance(positions, Tensor)):
        raise ValueError("devices and positions must be torch tensors; for arrays, use evaluate")
    _check_tensors(scenario, devices, positions)
    batch = torch.broadcast_shapes(devices.shape[:-2], positions.shape[:-1])
    kind = torch.promote_types(devices.dtype, positions.dtype)
    rooms: Any = devices.to(kind).expand(*batch, -1, -1).reshape(-1, scenario.n_devices, 2)
    x: Any = positions.to(kind).expand(*batch, -1).reshape(-1, scenario.n_positions)
    terms = channel.terms(scenario, rooms, x)
    if (factor := factors.product(scenario, rooms, x, None)) is not None:
        terms = terms * factor
    found: Any = links.of_terms(scenario, terms)
    if (scenario.access, scenario.objective, allocation) == ("oma", "min", "optimal"):
        return _MaxMinRate.apply(found).reshape(batch)
    rates = scenario.scheme.share(found, scenario.objective, allocation)[1]
    return (rates.amin(-1) if scenario.objective == "min" else rates.sum(-1)).reshape(batch)
