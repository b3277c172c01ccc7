"""The mean delay of traffic episodes as a torch tensor, through the queues themselves.

The rates and the cμ rule are differentiable in the antennas' positions, and the arrivals do not
depend on those. So one episode shows what each action did to its delay. A step here runs the plain
formulas that the environment's kernels are held to.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pinch_env import draws
from pinch_env.checks import whole_number
from pinch_env.differentiable.transforms import check_has_numbers
from pinch_env.episodes import encoding
from pinch_env.episodes.effects import traffic
from pinch_env.episodes.encoding import traffic_encoding
from pinch_env.episodes.rooms import Rooms
from pinch_env.episodes.tasks import KINDS, MAX_HORIZON
from pinch_env.episodes.tasks.queueing import first_positions
from pinch_env.faults import raise_if_fault
from pinch_env.physics import channel, factors, geometry, placement
from pinch_env.physics.access.scheme import capacity
from pinch_env.physics.queues import served
from pinch_env.scenario import Scenario

_TOUCHING_M = 1e-11
_LEAST_RATE = 1e-14  # bit/s/Hz, for a device whose links are all blocked


def refusal(scenario: Scenario) -> str:
    """Say why the delay of a scenario has no gradient here, or return "" if it has one."""
    if reason := KINDS["traffic"].refusal(scenario):
        return reason
    smooth = [each.field for each in scenario.factors if not each.is_stepwise]
    return f"has no gradient for {smooth[0]}" if smooth else ""


def _pushed(scenario: Scenario, wanted: Tensor) -> Tensor:
    """`placement.pushed`, with its gradient.

    Antennas that touch move as one, by the mean of their wishes, and not at all at a guide's end.
    """
    guides = scenario.guide_lines
    if scenario.n_antennas == 1:  # the usual case, which needs no groups
        return wanted.clamp(
            torch.tensor(guides.starts), torch.tensor(guides.starts + guides.lengths)
        )
    found = placement.pushed(scenario, wanted.detach().numpy())
    along = geometry.from_feeds(scenario, found)
    groups = np.cumsum(np.diff(along, prepend=-np.inf) > scenario.spacing + _TOUCHING_M, axis=-1)
    together = groups[..., None] == groups[..., None, :]
    at_an_end = (along < _TOUCHING_M) | (along > guides.lengths[:, None] - _TOUCHING_M)
    is_free = ~(together & at_an_end[..., None, :]).any(axis=-1, keepdims=True)
    slopes = torch.from_numpy(is_free * together / together.sum(axis=-1, keepdims=True))
    change = (wanted - wanted.detach()).reshape(*along.shape, 1)
    return torch.from_numpy(found) + (slopes @ change).reshape(found.shape)


def _rates(rooms: Rooms, devices: Any, positions: Any) -> Any:
    """Return each device's rate (B, M) while it has the channel to itself."""
    scenario = rooms.scenario
    of_links = channel.terms if scenario.n_antennas > 1 else channel.amplitudes  # no phase counts
    terms: Any = of_links(scenario, devices, positions) + 0j
    factor = factors.product(scenario, rooms.devices, positions.detach().numpy(), rooms.keys)
    if factor is not None:
        terms = terms * torch.from_numpy(factor)
    return capacity(channel.combine(scenario, terms)).clip(_LEAST_RATE)


class _Asker:
    """Calls a policy in the precision and on the device that it takes, and checks its answer."""

    def __init__(self, policy: Callable[[Tensor], Tensor], size: int) -> None:
        self._policy = policy
        self._size = size
        weights = policy.parameters() if isinstance(policy, torch.nn.Module) else iter(())
        self._like: Tensor | None = next(weights, None)

    def _answer(self, observations: Tensor) -> Any:
        if self._like is None:  # a plain function may hide a network in float32
            try:
                actions = self._policy(observations)
                self._like = observations
                return actions
            except Exception as error:  # each of torch's layers refuses float64 in its own way
                raise_if_fault(error)
                self._like = observations.float()
                return self._policy(observations.float())
        return self._policy(observations.to(self._like))

    def __call__(self, observations: Tensor) -> Tensor:
        actions = self._answer(observations)
        shape = (len(observations), self._size)
        if not isinstance(actions, Tensor) or actions.shape != shape:
            found = tuple(actions.shape) if isinstance(actions, Tensor) else type(actions).__name__
            raise ValueError(f"the policy must return a tensor of shape {shape}, got {found}")
        check_has_numbers("differentiable.delay", actions.double())
        if not actions.isfinite().all():
            raise ValueError("the policy returned an action that is not finite")
        return actions.to(observations)


def delay(
    scenario: Scenario,
    policy: Callable[[Tensor], Tensor],
    keys: Any,
    horizon: int | None = None,
) -> Tensor:
    """Play traffic episodes with a policy, and return their mean delays with exact gradients.

    On the same actions it agrees with the environment to 1e-9. The gradient also passes through
    the observations, unless the policy detaches them, which is often faster and as good.

    Args:
        scenario: A scenario with traffic. It may have position errors, blockage, obstacles and
            coupling, but neither fading nor a channel of your own.
        policy: A function or a torch module from observations (B, D) to actions (B, K·N), laid out
            as in `PinchingUplinkTraffic-v0`. Observations are float64, or float32 if its weights
            are. Actions are clipped to [−1, 1], and have no gradient beyond that.
        keys: The B episodes. For training, take `episode_keys(seed, stop, start, "training")`.
        horizon: The steps of an episode. The default is the scenario's `tracking_steps`.

    Returns:
        Each episode's mean delay in seconds, as float64 of shape (B,) on the CPU.

    Raises:
        ValueError: If the scenario is not served, or an action has the wrong shape or a NaN.

    Example:
        >>> import torch, pinch_env
        >>> from pinch_env import differentiable
        >>> scenario = pinch_env.PRESETS["traffic"].scenario
        >>> policy = torch.nn.Sequential(torch.nn.Linear(35, 3), torch.nn.Tanh())
        >>> keys = pinch_env.episode_keys(0, 4, split="training")
        >>> differentiable.delay(scenario, policy, keys).mean().backward()
        >>> bool(policy[0].weight.grad.any())
        True
    """
    if reason := refusal(scenario):
        raise ValueError(f"differentiable.delay {reason}")
    steps = scenario.tracking_steps if horizon is None else horizon
    steps = whole_number("horizon", steps, 1, MAX_HORIZON)
    rooms = Rooms(scenario, draws.checked_keys(keys))
    if not len(rooms.keys):
        raise ValueError("differentiable.delay needs at least one episode, got no keys")
    ask = _Asker(policy, scenario.n_positions)
    seconds = scenario.step_seconds
    devices = torch.from_numpy(rooms.devices)
    positions: Any = torch.from_numpy(np.tile(first_positions(scenario), (len(devices), 1)))
    backlogs: Any = torch.zeros(devices.shape[:2], dtype=torch.float64)
    waited = 0 * backlogs
    for sending in (
        torch.from_numpy(traffic.timeline(scenario, rooms.keys, steps)).double().unbind(1)
    ):
        seen = torch.from_numpy(encoding.encode_devices(scenario, rooms.seen))
        state: Any = traffic_encoding.scaled(scenario, positions, backlogs)
        actions = ask(torch.cat([seen, *state, sending], dim=1)).clip(-1, 1)
        positions = _pushed(scenario, positions + scenario.antenna_speed_mps * seconds * actions)
        queued = backlogs + sending * (seconds * traffic.burst_rate(scenario))
        backlogs = queued - served(queued, _rates(rooms, devices, positions), seconds)
        waited = waited + backlogs
        rooms.advance()
    return waited.sum(dim=1) / (steps * (scenario.traffic_load or 1))
