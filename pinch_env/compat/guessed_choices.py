"""The part of a channel action for a `Choice` that has only sizes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pinch_env.checks import Floats
from pinch_env.compat.guessed_variables import option
from pinch_env.physics import geometry
from pinch_env.physics.state import State
from pinch_env.physics.variables import Choice
from pinch_env.physics.variables.discrete import fairly_shared
from pinch_env.scenario import Scenario

_GUIDE_FOR_NODE, _NODE_FOR_GUIDE, _NODE_FOR_CARRIER, _TURNS = range(4)


class Reception(NamedTuple):
    """The `weights` and `carriers` of `reception.Aims`, for some `rows` of a batch."""

    rows: np.ndarray
    weights: Floats
    carriers: Sequence[float] = ()


class ChoiceActions:
    """A `Choice` as its plain numbers, a bias to the usual choice, a leakage weight and an option.

    The option says what the choice means, among the meanings that its sizes allow:

    - It pairs guides with nodes, usually as `above` does. Each guide then serves only its own
      nodes, and nulls the others by the leakage weight.
    - It gives each of the problem's `carriers` to a node, usually by `fairly_shared`. The
      fringes are then chosen for all carriers.
    - It is anything else. Its entries then usually take the options in turn.
    """

    def __init__(self, scenario: Scenario, of: Choice, carriers: Sequence[float]) -> None:
        self._scenario = scenario
        self._count = of.n_options
        self._carriers = carriers
        guides, nodes = scenario.n_waveguides, scenario.n_devices
        sizes = (of.n_options, *of.shape)
        fits = {
            _GUIDE_FOR_NODE: guides > 1 and sizes == (guides, nodes),
            _NODE_FOR_GUIDE: guides > 1 and sizes == (nodes, guides),
            _NODE_FOR_CARRIER: sizes == (nodes, len(carriers)),
            _TURNS: True,
        }
        self._meanings = np.array([meaning for meaning in fits if fits[meaning]])
        self.moves_antennas = len(self._meanings) > 1
        self.options = (len(self._meanings),)
        self.size = of.size + 3

    def _meaning(self, actions: Floats) -> np.ndarray:
        return self._meanings[option(actions[:, -1], len(self._meanings))]

    def _chosen(self, usual: np.ndarray, actions: Floats) -> np.ndarray:
        """Tell which option each entry takes (B, entries, n), given the `usual` ones."""
        numbers = actions[:, :-3].reshape(len(actions), -1, self._count)
        picks = (numbers + (1 + actions[:, -3, None, None]) * usual).argmax(axis=-1)
        return picks[..., None] == np.arange(self._count)

    def _usual(self, meaning: int, state: State) -> np.ndarray:
        if meaning == _TURNS:
            entries = np.arange((self.size - 3) // self._count)
            return entries[:, None] % self._count == np.arange(self._count)
        if meaning == _NODE_FOR_CARRIER:
            links = state.links_to(state.device_points, self._carriers)
            channels = geometry.by_guide(self._scenario, links).sum(axis=-1)
            return fairly_shared(np.log1p((np.abs(channels) ** 2).sum(axis=-1)))
        served = geometry.served(self._scenario, state.devices)
        return served.mT if meaning == _GUIDE_FOR_NODE else served

    def numbers(self, state: State, actions: Floats) -> Floats:
        meanings = self._meaning(actions)
        found = np.empty((len(actions), self.size - 3))
        for meaning in set(meanings.tolist()):
            rows = meanings == meaning
            chosen = self._chosen(self._usual(meaning, state), actions)
            found[rows] = np.where(chosen, 1.0, -1.0).reshape(found.shape)[rows]
        return found

    def receptions(self, devices: Floats, actions: Floats, weights: Floats) -> Iterator[Reception]:
        """Yield what the antennas are to achieve, for the rows of each meaning."""
        meanings = self._meaning(actions)
        for meaning in set(meanings.tolist()):
            rows = meanings == meaning
            if meaning in (_TURNS, _NODE_FOR_CARRIER):
                yield Reception(rows, weights[rows], () if meaning == _TURNS else self._carriers)
                continue
            served = geometry.served(self._scenario, devices[rows])
            if meaning == _GUIDE_FOR_NODE:
                is_own = self._chosen(served.mT, actions[rows]).mT
            else:
                is_own = self._chosen(served, actions[rows])
            nodes = weights[rows, None, :-1]
            by_guide = np.zeros((*served.shape[:2], weights.shape[1]))
            leakage = 1 + actions[rows, -2, None, None]
            by_guide[..., :-1] = np.where(is_own, nodes, -leakage * np.abs(nodes))
            yield Reception(rows, by_guide)
