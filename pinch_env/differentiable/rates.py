"""The devices' rates under a built-in access scheme, on tensors.

Most schemes share by a formula, which runs on tensors as it is. The max-min shares of `oma` and the
powers of `sdma` come from an iteration. They are solved on the CPU, and their slopes follow from
the conditions that hold at the optimum.
"""

from typing import Any, NoReturn

import torch
from torch import Tensor

from pinch_env.physics.access import oma, sdma
from pinch_env.scenario import Scenario


class _Slopes(torch.autograd.Function):
    """Passes slopes on, and raises an error where they are differentiated by their `inputs`.

    With torch's own `once_differentiable`, `hessian` takes such slopes for constants in silence.
    """

    @staticmethod
    def forward(ctx: Any, slopes: Tensor, *inputs: Tensor) -> Tensor:
        return slopes.clone()

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> NoReturn:
        raise RuntimeError(
            "the max-min shares of oma and the powers of sdma come from an iteration, and have "
            'first derivatives only; allocation="equal" and the other schemes have all'
        )


class _MaxMinRate(torch.autograd.Function):
    """The min rate of `oma` (B,) from gains (B, M), with the slopes of the envelope theorem."""

    @staticmethod
    def forward(ctx: Any, gains: Tensor) -> Tensor:
        ctx.slopes = torch.zeros_like(gains)
        ctx.save_for_backward(gains)
        if gains.is_meta:  # it has a shape and no numbers
            return gains.sum(-1)
        rates, slopes = oma.ceiling(gains.detach().cpu().double().contiguous().numpy(), "min", 1)
        ctx.slopes = torch.from_numpy(slopes[:, 0]).to(gains)
        return torch.from_numpy(rates[:, 0]).to(gains)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> Tensor:
        return upstream[:, None] * _Slopes.apply(ctx.slopes, *ctx.saved_tensors)


class _DualPowers(torch.autograd.Function):
    """The powers of `sdma` (B, M) from H (B, K, M), with the slopes of an implicit function.

    At the optimum the powers add up to 1, and all served devices are on one level. For the min
    that level is their rate, and for the sum it is what more power for them would add.
    """

    @staticmethod
    def forward(ctx: Any, channel: Tensor, objective: str) -> Tensor:
        powers = torch.ones_like(channel[:, 0].real)
        if not channel.is_meta:
            found = sdma.best_powers(channel.to(torch.complex128).numpy(force=True), objective)
            powers = torch.from_numpy(found).to(powers)
        ctx.objective = objective
        ctx.save_for_backward(channel, powers)
        return powers

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor, None]:
        channel, powers = (each.detach() for each in ctx.saved_tensors)
        is_served = powers > 0
        count = powers.shape[1]
        with torch.enable_grad():
            channel.requires_grad_()
            logs = torch.zeros_like(powers, requires_grad=True)  # of each power over its best
            scaled: Any = channel * (logs / 2).exp()[:, None]
            levels: Any = sdma.rates(scaled, powers)
            if ctx.objective == "sum":
                (slopes,) = torch.autograd.grad(levels.sum(), logs, create_graph=True)
                levels = slopes / (powers.where(is_served, 1) * logs.exp())
            rows = [
                torch.autograd.grad(each.sum(), logs, retain_graph=True)[0] for each in levels.T
            ]
        # The unknowns are the changes of the logs, and that of the common level.
        system = powers.new_zeros(len(powers), count + 1, count + 1)
        system[:, :count, :count] = torch.stack(rows, dim=1) + torch.diag_embed(~is_served)
        system[:, :count, count] = -is_served.to(powers)
        system[:, count, :count] = powers
        by_logs = (upstream.detach() * powers).where(is_served, 0)
        weights = (by_logs[:, None] @ torch.linalg.pinv(system)[:, :count, :count])[:, 0]
        (slopes,) = torch.autograd.grad(levels, channel, -weights.detach())
        return _Slopes.apply(slopes, upstream, ctx.saved_tensors[0]), None


def rates_of(scenario: Scenario, found: Any, allocation: str) -> Tensor:
    """Return the rates (B, M) of a channel or of gains, under the objective's shares."""
    goal = scenario.goal
    allocation = "equal" if goal.allocation == "equal" else allocation
    if (scenario.access, goal.shares_for, allocation) == ("oma", "min", "optimal"):
        return _MaxMinRate.apply(found)[:, None].expand_as(found)  # all rates are equal
    if (scenario.access, allocation) == ("sdma", "optimal"):
        rates: Any = sdma.rates(found, _DualPowers.apply(found, goal.shares_for))
        return rates
    rates = scenario.scheme.share(found, goal.shares_for, allocation)[1]
    return rates
