"""The score of placements as a torch tensor.

It runs the plain formulas of `pinch_env.physics` on tensors, and `rates.py` for the access schemes.
"""

import dataclasses
import math
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pinch_env.checks import one_of
from pinch_env.differentiable.rates import rates_of
from pinch_env.differentiable.transforms import check_has_numbers
from pinch_env.faults import ModelError
from pinch_env.physics import channel, factors, links
from pinch_env.physics.allocation import ALLOCATIONS
from pinch_env.physics.placement import checked_positions
from pinch_env.physics.state import State, state_of
from pinch_env.scenario import Scenario, checked_devices
from pinch_env.users.functions import called

_COARSE_RADIANS = 1e-3


class _TensorState(State):
    @cached_property
    def rates(self) -> Tensor:
        found = self.channel
        if self.scenario.scheme.takes_gains:
            found = (found.real**2 + found.imag**2).sum(1)
        return rates_of(self.scenario, found, self.allocation)


def _called(what: str, function: Any, state: State, most_dimensions: int) -> Tensor:
    """Call one of a problem's functions on tensors, or raise a ValueError that names it."""
    hint = "for a differentiable score, write it with array_api_compat"
    count = len(state.devices)
    try:
        result = called(what, function, state)
    except ValueError as error:
        raise ModelError(f"{error}; {hint}") from error
    if not isinstance(result, Tensor):
        raise ValueError(f"{what} returned no tensor; {hint}")
    if result.shape[:1] != (count,) or result.ndim > most_dimensions:
        raise ValueError(f"{what} must return shape ({count},), got {tuple(result.shape)}")
    return result


def _only_for(state: State, rows: Tensor) -> State:
    """Return the same state, through which gradients pass only in `rows`.

    Masking a value afterwards is not enough: its NaN slope times the mask's 0 is still NaN.
    """

    def gated(tensor: Tensor) -> Tensor:
        return tensor.where(rows.reshape(-1, *[1] * (tensor.ndim - 1)), tensor.detach())

    variables = {name: gated(each) for name, each in state.variables.items()}
    names = "devices", "antennas", "links", "settings"
    arrays: Any = {name: gated(getattr(state, name)) for name in names}
    return dataclasses.replace(state, variables=variables, **arrays)


def _verdict(state: State, masks: bool) -> tuple[Tensor, dict[str, Tensor]]:
    """Return a problem's values (B,) and its margins by name.

    A value is `worst`, with no gradient, where the problem gives none. With `masks`, it also is
    wherever a constraint is broken.
    """
    problem = state.scenario.goal
    name = f"objective={state.scenario.objective!r}"
    margins = {}
    counts = torch.ones(len(state.devices), dtype=torch.bool, device=state.devices.device)
    for key, constraint in problem.constraints.items():
        what = f"the constraint {key!r} of {name}"
        margins[key] = own = _called(what, constraint, state, 2)
        if not (own.is_meta or own.isfinite().all()):
            raise ValueError(f"{what} returned a margin that is not finite")
        counts = counts & (own.reshape(len(own), -1) >= 0).all(1)
    if margins and not masks:
        counts = counts | _called(name, problem.value, state, 1).isfinite()
    values = _called(name, problem.value, _only_for(state, counts) if margins else state, 1)
    values = values.where(counts, problem.worst or 0.0)
    if not (values.is_meta or values.isfinite().all()):
        raise ValueError(f"{name} returned a value that is not finite")
    return values, margins


def _checked_variables(scenario: Scenario, given: Any) -> dict[str, Tensor]:
    """Return the variables as tensors, or raise a ValueError as `evaluate` would."""
    sets = scenario.goal.variables_in(scenario)
    sets.check_names({} if given is None else given)
    tensors = {
        name: value if isinstance(value, Tensor) else torch.tensor(np.array(value))
        for name, value in (given or {}).items()
    }
    check_has_numbers("differentiable.score", *tensors.values())
    if not any(each.is_meta for each in tensors.values()):
        sets.checked({name: each.numpy(force=True) for name, each in tensors.items()})
    return tensors


def _check_model(scenario: Scenario) -> None:
    """Raise a ValueError if the scenario has a part with no differentiable formula."""
    unserved = [
        table.field for table in scenario.users_tables if table.field in ("access", "channel")
    ]
    if not (scenario.objective in ("min", "sum") or scenario.goal.sees_state):
        unserved.append("objective")
    if scenario.switched_kind.needs_switch:
        unserved.append(scenario.switched_kind.switch)
    if unserved:
        name = unserved[0]
        raise ValueError(
            f"differentiable.score does not serve {name}={getattr(scenario, name)!r}. It takes "
            'sliding antennas with a built-in access, under "min", "sum" or a Problem'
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
        check_has_numbers("differentiable.score", tensor)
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
            stacklevel=4,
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
                f"evaluate would refuse a row of this batch, which has {cause}", stacklevel=4
            )


def _value_and_margins(
    scenario: Scenario,
    devices: Tensor,
    positions: Tensor,
    allocation: str,
    variables: Any,
    masks: bool,
) -> tuple[Tensor, dict[str, Tensor]]:
    """Check the arguments of `score`, and return the values and the margins as `_verdict` does."""
    _check_model(scenario)
    one_of("allocation", allocation, ALLOCATIONS)
    if not (isinstance(devices, Tensor) and isinstance(positions, Tensor)):
        raise ValueError("devices and positions must be torch tensors; for arrays, use evaluate")
    _check_tensors(scenario, devices, positions)
    sets = scenario.goal.variables_in(scenario)
    values = _checked_variables(scenario, variables)
    leading = devices.shape[:-2], positions.shape[:-1], *sets.batch_shapes(values).values()
    batch = torch.broadcast_shapes(*leading)
    kind = torch.promote_types(devices.dtype, positions.dtype)
    rooms: Any = devices.to(kind).expand(*batch, -1, -1).reshape(-1, scenario.n_devices, 2)
    x: Any = positions.to(kind).expand(*batch, -1).reshape(-1, scenario.n_positions)
    terms: Any = channel.terms(scenario, rooms, x)
    if factors.are_known(scenario) and not x.is_meta:  # those that are served have no slope
        seen, placed = (np.ascontiguousarray(each.numpy(force=True), float) for each in (rooms, x))
        factor: Any = factors.product(scenario, seen, placed, None)
        terms = terms * torch.from_numpy(factor).to(x)
    if scenario.goal.sees_state:
        for name, each in sets.sets.items():
            value = values[name].to(terms if each.is_complex else x)
            if each.n_options:  # it is given, and has no gradient
                value = value.bool() if each.dtype is bool else value.long()
            values[name] = value.expand(batch + each.shape).reshape(-1, *each.shape)
        state = state_of(scenario, rooms, x, terms, values)
        state = _TensorState(scenario, rooms, state.antennas, state.links, values, allocation, x)
        found, margins = _verdict(state, masks)
        return found.reshape(batch), {k: v.reshape(batch + v.shape[1:]) for k, v in margins.items()}
    rates = rates_of(scenario, links.of_terms(scenario, terms), allocation)
    return (rates.amin(-1) if scenario.objective == "min" else rates.sum(-1)).reshape(batch), {}


def score(
    scenario: Scenario,
    devices: Tensor,
    positions: Tensor,
    allocation: str = "optimal",
    *,
    variables: Mapping[str, Tensor] | None = None,
) -> Tensor:
    """Compute `evaluate(...).score` as a torch tensor, with exact gradients.

    It has loss, coupling and obstacles, and like `evaluate` nothing random. Antennas that are too
    close or off their guides are scored as they stand, with a warning, so that a penalty can push
    them back. The max-min rate of `oma`, and `sdma`, have first derivatives only, and a second one
    is an error. So are the transforms of `torch.func`.

    Args:
        scenario: Sliding antennas with a built-in access scheme. The objective is "min", "sum", or
            a `Problem` that is written with `array_api_compat`, as those that ship are.
        devices: Their x and y in metres, shape (..., M, 2). Use float64, since phases need it.
        positions: Each antenna's x in metres, guide after guide, shape (..., K·N).
        allocation: "optimal" shares for the objective, or "equal" ones.
        variables: For a `Problem` that has variables, a tensor for each by its name. A `Choice` or
            `Binary` is taken as given, and has no gradient.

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
    values = _value_and_margins(scenario, devices, positions, allocation, variables, masks=True)[0]
    return scenario.goal.quantity.signed(values)


def value_and_margins(
    scenario: Scenario,
    devices: Tensor,
    positions: Tensor,
    allocation: str = "optimal",
    *,
    variables: Mapping[str, Tensor] | None = None,
) -> tuple[Tensor, dict[str, Tensor]]:
    """Compute a problem's value before `worst` replaces it, and its margins, for a Lagrangian.

    Unlike `score`, both have gradients where a constraint is broken. Only where the problem has no
    finite value there, that is `worst`, with no gradient.

    Args:
        scenario: As for `score`.
        devices: Their x and y in metres, shape (..., M, 2), as float64.
        positions: Each antenna's x in metres, guide after guide, shape (..., K·N).
        allocation: "optimal" shares for the objective, or "equal" ones.
        variables: For a `Problem` that has variables, a tensor for each by its name.

    Returns:
        The values (...) in the objective's unit, which are not negated where lower is better. Then
        each constraint's margins by its name, of shape (...) or (..., C).

    Raises:
        ValueError: If the scenario is not served, or a tensor has the wrong shape or a NaN.

    Example:
        >>> import torch
        >>> from pinch_env import PRESETS, differentiable
        >>> devices = torch.tensor([[4, 1], [35, -3]], dtype=torch.float64)
        >>> positions = torch.full((4,), 4.0, dtype=torch.float64, requires_grad=True)
        >>> isac = PRESETS["isac"].scenario
        >>> value, margins = differentiable.value_and_margins(isac, devices, positions)
        >>> margins["illumination"].backward()
        >>> bool(margins["illumination"] < 0), bool((positions.grad > 0).all())
        (True, True)
    """
    return _value_and_margins(scenario, devices, positions, allocation, variables, masks=False)
