"""Rule 3: a policy that acts on what no observation has shown is marked.

Wrappers are probed with random actions. An episode is played again with the same observations, but
with another truth behind them or another future ahead of them. What passes through honest wrappers,
to the policy or to the antennas, then stays exactly the same.
"""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from pinch_bench.probing.model_calls import ModelCalls
from pinch_bench.probing.recording import Episode, Recording
from pinch_bench.probing.wrapped_env import WrappedEnv
from pinch_env import draws
from pinch_env.checks import Floats
from pinch_env.episodes.rollout import score
from pinch_env.episodes.rooms import Rooms, has_imperfect_csi
from pinch_env.episodes.tasks import Task
from pinch_env.faults import raise_if_fault
from pinch_env.policy import Policy

_SHARES_OF_THE_EPISODE = (0.0, 0.5, 0.9)  # where the future is changed, in one episode each
PASSES_THE_TRUTH = (
    "Its wrappers pass on the truth, from info, the reward or the environment's insides. No other "
    "policy sees that."
)
PASSES_THE_FUTURE = "Its wrappers pass on what has not happened yet. No other policy sees that."
USES_AN_EXPERT = (
    "Its actions depend, or may depend, on the expert of its Regret. So that expert is its "
    "control, and the expert's time counts as its own."
)


class Findings(NamedTuple):
    """What probing a user's wrappers showed."""

    own_start: bool = False
    """Whether the wrappers choose where the antennas start."""
    leak: str = ""
    """What they pass on that no observation has shown, as a remark."""
    doubt: str = ""
    """Why it could not be told whether they pass on any such thing."""
    teachers: tuple[Policy, ...] = ()
    """The experts of a `Regret` whose actions or rewards may reach the antennas."""


class _RandomPlay:
    """One episode with seeded random actions, and all that passed the wrappers in it."""

    def __init__(
        self,
        wrapped: WrappedEnv,
        key: draws.Keys,
        steps: int,
        replayed: list[Recording] | None = None,
    ) -> None:
        self._wrapped = wrapped
        self._space = copy.deepcopy(wrapped.action_space)
        self._space.seed(0)
        self.shown: list[tuple[int, Any]] = []
        """For each decision: the steps that the task had taken, and what the policy was given."""
        most = steps if wrapped.tasks[0].moving else None  # else only the end counts
        self.recordings = wrapped.play(ModelCalls(self), key, None, most, replayed)
        self.episode = self.recordings[0].episode(0)

    def predict(self, observation: Any, action_masks: np.ndarray | None = None) -> Any:
        given = observation if action_masks is None else (observation, action_masks)
        self.shown.append((len(self._wrapped.recordings[0].placements), given))
        if action_masks is None or getattr(self._space, "n", None) != action_masks.size:
            return self._space.sample(), None
        return self._space.sample(action_masks.ravel().astype(np.int8)), None

    def equals(self, other: "_RandomPlay", until: float = np.inf) -> bool:
        """Whether both were shown the same, and moved the same, up to the decision at `until`."""

        def passed(play: _RandomPlay) -> Any:
            shown = [given for step, given in play.shown if step <= until]
            placements = play.episode.placements.rows()
            return shown, placements[np.arange(len(placements)) <= until]

        return data_equivalence(passed(self), passed(other), exact=True)


def _leak(
    wrapped: WrappedEnv, task: Task, key: draws.Keys, plain: _RandomPlay, share: float
) -> str:
    """What the wrappers passed on in the `plain` episode, or "" if nothing."""
    if has_imperfect_csi(task.scenario):
        decoy = _RandomPlay(wrapped, key, task.horizon, plain.recordings)
        if not plain.equals(decoy):
            return PASSES_THE_TRUTH
    if task.scenario.runs_in_time:
        step = plain.shown[int(share * len(plain.shown))][0]
        with draws.another_future(key[0], step):
            if not plain.equals(_RandomPlay(wrapped, key, step + 1), until=step):
                return PASSES_THE_FUTURE
    return ""


def probe(wrapped: WrappedEnv, task: Task) -> Findings:
    """Find out what the wrappers around `task` pass on, and whether they choose the start."""
    found = Findings()
    if wrapped.is_bare:
        return found
    keys = draws.episode_keys(0, len(_SHARES_OF_THE_EPISODE), split=draws.Split.SAMPLING)
    for key, share in zip(keys[:, None], _SHARES_OF_THE_EPISODE, strict=True):
        try:
            plain = _RandomPlay(wrapped, key, task.horizon)
            leak = "" if found.leak else _leak(wrapped, task, key, plain, share)
            if leak and plain.equals(_RandomPlay(wrapped, key, task.horizon)):
                found = found._replace(leak=leak)
            elif leak:
                found = found._replace(doubt="they answer differently each time")
        except Exception as error:  # whatever a user's wrapper raises
            raise_if_fault(error)
            return found._replace(doubt=f"random actions raise {type(error).__name__}: {error}")
        check_scores(task, key, None, plain.episode)
        if has_own_start(task, key, None, [plain.episode.start])[0]:
            found = found._replace(own_start=True)
    return found


def teachers(
    wrapped: WrappedEnv, task: Task, play: Callable[[draws.Keys], Episode]
) -> tuple[Policy, ...]:
    """Return the experts among the wrappers, unless misleading ones change nothing.

    `play` lets the model play one episode, since it may reach an expert past its observations.
    """
    keys = draws.episode_keys(0, len(_SHARES_OF_THE_EPISODE), split=draws.Split.SAMPLING)
    experts = wrapped.experts
    found = tuple({each.name: each.policy for each in experts}.values())
    try:
        for key in keys[:, None] if experts else ():
            plays = []
            for misleads in (False, True):
                for expert in experts:
                    expert.misleads = misleads
                plays.append((_RandomPlay(wrapped, key, task.horizon), play(key).placements.rows()))
            (plain, own), (misled, others) = plays
            if not (plain.equals(misled) and np.array_equal(own, others)):
                return found
    except Exception as error:  # whatever a user's wrapper or model raises
        raise_if_fault(error)
        return found
    finally:
        for expert in experts:
            expert.misleads = False
    return ()


def has_own_start(task: Task, keys: draws.Keys, devices: Floats | None, starts: list[Any]) -> Any:
    """For each episode, whether it began elsewhere than the task would begin it."""
    if task.terminates:
        return np.zeros(len(keys), bool)
    usual = copy.copy(task).reset(keys, {"devices": devices})[1][task.placement_name]
    return ~np.isclose(starts, usual, rtol=0, atol=1e-9).all(axis=1)


def check_scores(task: Task, keys: draws.Keys, devices: Floats | None, episode: Episode) -> None:
    """Raise unless the environment paid, in one episode, what our physics gives."""
    placements = episode.placements[-task.scored_steps :]
    ours = score(Rooms(task.scenario, keys, devices), placements[None], task.allocation)[0]
    theirs = episode.scores[-len(placements) :].mean()
    if not np.isclose(ours, theirs, rtol=1e-6, atol=1e-9 * np.abs(episode.scores).max()):
        raise ValueError(
            f"its environment scored {theirs:.6g} where the comparison's room gives {ours:.6g}, so "
            "a wrapper changes the room; set the room in the comparison alone"
        )
