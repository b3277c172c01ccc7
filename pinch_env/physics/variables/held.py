"""Holding variables at given values, for an ablation.

A scenario carries them as one more parameter. Its problem then has a `Held` set in their place, so
every planner optimises the rest without knowing of it.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from pinch_env.checks import Floats, finite_array
from pinch_env.physics.variables import Variables
from pinch_env.physics.variables.variable_set import VariableSet
from pinch_env.scenario import Scenario
from pinch_env.scenario.parameters import HELD


class Held(VariableSet):
    """The set of one value. It keeps one idle number, so that the problem still has variables."""

    size = 1

    def __init__(self, of: VariableSet, value: np.ndarray) -> None:
        self.name = of.name
        self.shape = of.shape
        self.value = value
        self._is_declared = of.is_declared

    @property
    def is_declared(self) -> bool:
        return self._is_declared

    @property
    def dtype(self) -> type:
        return self.value.dtype.type

    def decoded(self, numbers: Floats) -> np.ndarray:
        return np.broadcast_to(self.value, (len(numbers), *self.shape))

    def encoded(self, values: np.ndarray) -> Floats:
        return np.zeros((len(values), 1))


def holding(scenario: Scenario, hold: Any) -> Scenario:
    """Return the scenario in which the variables that `hold` names have its values."""
    if not isinstance(hold, Mapping):
        raise ValueError(
            f'hold must map names of variables to values, such as {{"power": 1}}, or be written '
            f"hold.power=1; got {hold!r:.80}"
        )
    entries = [
        [name, *(finite_array(f"hold.{name}", part(value)).tolist() for part in (np.real, np.imag))]
        for name, value in hold.items()
    ]
    return dataclasses.replace(scenario, parameters={**scenario.parameters, HELD: entries})


def with_held(scenario: Scenario, sets: dict[str, VariableSet]) -> dict[str, VariableSet]:
    """Put a `Held` set in the place of each that the scenario holds, or raise a ValueError."""
    found = dict(sets)
    for name, real, imag in scenario.parameters.get(HELD, ()):
        if name not in sets:
            known = ", ".join(sets) or "none"
            raise ValueError(
                f"cannot hold the unknown variable {name!r}; this objective has {known}"
            )
        of = sets[name]
        if np.any(imag) and not of.is_complex:
            raise ValueError(f"hold.{name} must be real")
        value = np.array(real) + 1j * np.array(imag) if of.is_complex else np.array(real)
        try:
            value = np.broadcast_to(value, of.shape)
        except ValueError:
            raise ValueError(
                f"hold.{name} must be one number or have shape {of.shape}, got shape {value.shape}"
            ) from None
        found[name] = Held(of, Variables({name: of}).checked({name: value})[name])
    return found


def released(held: Variables, whole: Variables, numbers: Floats) -> Floats:
    """Turn numbers (B, size) of `held` into those of `whole`, which has every variable's set."""
    parts = []
    for name, each in held.sets.items():
        own = numbers[:, held.parts[name]]
        parts.append(whole.sets[name].encoded(each.decoded(own)) if isinstance(each, Held) else own)
    return np.clip(np.hstack(parts), -1, 1)
