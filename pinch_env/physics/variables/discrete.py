"""Choices and truth values."""

import math
from typing import Self

import numpy as np

from pinch_env.checks import Floats, whole_number
from pinch_env.physics import geometry
from pinch_env.physics.state import State
from pinch_env.physics.variables.axes import (
    MAX_NUMBERS,
    Axis,
    Shape,
    axis_in,
    checked_shape,
    checked_size,
    node_axis,
)
from pinch_env.physics.variables.rule import Part, Rule
from pinch_env.physics.variables.variable_set import OfState, VariableSet
from pinch_env.scenario import Scenario


def fairly_shared(rates: Floats) -> np.ndarray:
    """Tell who gets each entry (B, entries, n): the option with the least so far takes its best."""
    batch, entries, _ = rates.shape
    rows = np.arange(batch)
    owners = np.zeros(rates.shape, bool)
    earned = 1e-9 * rates.sum(axis=1)  # the weakest begins
    for _ in range(entries):
        node = earned.argmin(axis=1)
        entry = np.where(owners.any(axis=2), -1, rates[rows, :, node]).argmax(axis=1)
        owners[rows, entry, node] = True
        earned[rows, node] += rates[rows, entry, node]
    return owners


def _centred_logarithms(gains: Floats) -> Floats:
    logs = np.log1p(gains)
    return logs - logs.mean(axis=-1, keepdims=True)


class UsualChoice(Rule):
    """The plain numbers of a `Choice`, a bias to the usual option, and a tilt to strong ones.

    Devices as options share the entries fairly. Other options are usually taken in turn.
    """

    def __init__(self, of: "Choice") -> None:
        super().__init__(plain=Part(of.size), bias=Part(1), tilt=Part(1, 4, 2))
        self._of = of

    def values(self, state: State, parameters: Floats) -> np.ndarray:
        of = self._of
        shape = len(parameters), of.entries, of.n_options
        plain, bias, tilt = self.split(parameters)
        gains = of.gains(state, (*of.axes, of.options)).reshape(shape)
        if of.options.nodes:
            usual = fairly_shared(np.log1p(gains))
        else:
            usual = np.arange(of.entries)[:, None] % of.n_options == np.arange(of.n_options)
        leads = (1 + bias[..., None]) * usual + tilt[..., None] * _centred_logarithms(gains)
        return of.decoded(plain.reshape(shape) + leads)


class Pairing(Rule):
    """The plain numbers of a `Choice` between guides and devices, and a bias to that of `above`.

    These follow the layout alone, so that the antennas can be placed for the `pairs`. Once they
    are, a tilt lets an entry change to an option with a stronger link.
    """

    def __init__(self, of: "Choice") -> None:
        super().__init__(plain=Part(of.size), bias=Part(1), tilt=Part(1, 4, 2))
        self._of = of
        self._picks_guides = of.options.name == "guide"
        self.nodes = list(of.axes[0].nodes or of.options.nodes)

    def _leads(self, scenario: Scenario, devices: Floats, parameters: Floats) -> Floats:
        plain, bias, _ = self.split(parameters)
        usual = geometry.served(scenario, devices)[..., self.nodes]
        usual = usual.mT if self._picks_guides else usual
        return (plain + (1 + bias) * usual.reshape(plain.shape)).reshape(usual.shape)

    def pairs(self, scenario: Scenario, devices: Floats, parameters: Floats) -> np.ndarray:
        """Tell which of the `nodes` each guide serves, shape (B, K, nodes)."""
        picks = self._of.decoded(self._leads(scenario, devices, parameters))
        found = picks[..., None] == np.arange(self._of.n_options)
        return found.mT if self._picks_guides else found

    def values(self, state: State, parameters: Floats) -> np.ndarray:
        of = self._of
        leads = self._leads(state.scenario, state.devices, parameters)
        gains = of.gains(state, (*of.axes, of.options)).reshape(leads.shape)
        return of.decoded(
            leads + self.split(parameters)[-1][..., None] * _centred_logarithms(gains)
        )


class Threshold(Rule):
    """The plain numbers of a `Binary`, and a tilt to strong devices. With all zeros, all are on."""

    def __init__(self, of: VariableSet) -> None:
        super().__init__(plain=Part(of.size), tilt=Part(1, 4, 2))
        self._of = of

    def values(self, state: State, parameters: Floats) -> np.ndarray:
        plain, tilt = self.split(parameters)
        leads = _centred_logarithms(self._of.gains(state, self._of.axes))
        return self._of.decoded(0.25 + plain + tilt * leads)


class Choice(VariableSet):
    """A variable whose entries each pick one of n options, such as a guide for each device.

    Its values are whole numbers from 0 to n − 1. An action has n numbers for each entry, of which
    the largest wins, and in a tie the first.

    Args:
        n: The number of options, or the name of an axis. `Choice("guide", "device")` is a guide
            for each device, and `Choice("device")` is one device.
        shape: The variable's shape in one episode. The default is one choice.
        gain: For `ChannelActions`, a function from a `State` to each entry's SNR under each option,
            shape `(B, *shape, n)`, such as each device's on each carrier. The default is ‖h‖².

    Raises:
        ValueError: If an action would need more than 65,536 numbers for it.

    Example:
        >>> from pinch_env import Choice
        >>> guides = Choice(4, shape=6)
        >>> guides.shape, guides.size
        ((6,), 24)
    """

    dtype = int

    options = Axis("", 0)

    def __init__(self, n: int | str, shape: Shape = (), gain: OfState | None = None) -> None:
        self.n_options = checked_size("the number of options", n)
        self.shape = checked_shape(shape)
        self._declare(gain)
        self._check_size()

    def _check_size(self) -> None:
        sizes = (each for each in (*self.shape, self.n_options) if not isinstance(each, str))
        whole_number("a Choice's options × entries", math.prod(sizes), 1, MAX_NUMBERS)

    def bound(self, scenario: Scenario, name: str) -> Self:
        options = axis_in(scenario, self.n_options)
        found = super().bound(scenario, name).but(options=options, n_options=options.size)
        found._check_size()
        return found

    @property
    def is_declared(self) -> bool:
        return bool(self.options.name) or super().is_declared

    def _rule(self) -> Rule:
        axes = *self.axes, self.options
        is_pair = len(axes) == 2 and "guide" in (axis.name for axis in axes)
        if is_pair and node_axis(axes) is not None and not self.function:
            return Pairing(self)
        return UsualChoice(self)

    @property
    def size(self) -> int:
        """The number of its plain numbers."""
        return self.entries * self.n_options

    def decoded(self, numbers: Floats) -> np.ndarray:
        return numbers.reshape(len(numbers), *self.shape, self.n_options).argmax(axis=-1)

    def encoded(self, values: np.ndarray) -> Floats:
        is_chosen = values[..., None] == np.arange(self.n_options)
        return np.where(is_chosen, 1.0, -1.0).reshape(len(values), -1)

    def violated(self, values: np.ndarray) -> str:
        if not np.isin(values, np.arange(self.n_options)).all():
            return f"must be whole numbers from 0 to {self.n_options - 1}"
        return ""


class Binary(VariableSet):
    """A variable of truth values, such as which devices are served.

    An action has a number for each entry, which stands for true if it is above 0.

    Args:
        shape: The variable's shape in one episode. The default is one truth value. It may
            name axes, such as "device".

    Example:
        >>> from pinch_env import Binary
        >>> Binary((2, 3)).size
        6
    """

    dtype = bool
    n_options = 2

    def __init__(self, shape: Shape = ()) -> None:
        self.shape = checked_shape(shape)

    def _rule(self) -> Rule:
        return Threshold(self)

    def decoded(self, numbers: Floats) -> np.ndarray:
        return numbers.reshape(len(numbers), *self.shape) > 0

    def encoded(self, values: np.ndarray) -> Floats:
        return np.where(values, 1.0, -1.0).reshape(len(values), -1)

    def violated(self, values: np.ndarray) -> str:
        return "" if np.isin(values, (0, 1)).all() else "must be truth values"
