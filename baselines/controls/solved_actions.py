"""Constant channel actions whose variables are solved, and not guessed.

Random guesses seldom meet several tight constraints at once. So the search solves them on one
layout, and SLSQP then makes the same numbers hold on many.
"""

import dataclasses

import numpy as np

from baselines.numerics import sqp
from baselines.problems import conventions, local, survey
from baselines.problems.following import KEEPS, Following
from baselines.problems.hardware import hardware_of
from baselines.problems.space import SearchSpace
from pinch_env.checks import Floats
from pinch_env.episodes.channel_actions.channel_encoding import ChannelEncoding
from pinch_env.episodes.encoding import Singles
from pinch_env.physics.state import State, rows_of
from pinch_env.search.state_evaluator import scores_and_margins

_SOLVED_LAYOUTS = 3
_MOST_FREE = 64  # numbers for SLSQP
_STEP = 0.1  # of an action's number, that counts as sizeable
_HEADROOM = 3e-3  # of such a step, from each constraint's edge
_ROUNDS = 40


def _as_actions(
    channel: ChannelEncoding, action: Floats, space: SearchSpace, point: Floats
) -> Floats:
    """Return `action` with a point's continuous variables, and then with its choices too."""
    found = np.tile(action, (2, 1))
    for name, (own, part) in space.parts.items():
        of = space.variables.sets[name]
        numbers = found[:, channel.parts[name]]
        if isinstance(own, Following):
            numbers[:] = own.rule.numbers(own.parameters(point[None, part]))
        elif of.rule or of.size == numbers.shape[1]:  # these begin with their plain numbers
            numbers = numbers[bool(of.n_options) :]
            numbers[:] = 0
            numbers[:, : of.size] = of.encoded(space.as_seen(point[None]).variables[name])
    found[:, channel.moves_antennas] = action[channel.moves_antennas]
    return np.unique(found.clip(-1, 1), axis=0)


def _on_all(channel: ChannelEncoding, state: State, action: Floats, free: np.ndarray) -> Floats:
    """Return the action near this one with the best mean score that is feasible in all states."""
    count = len(state.devices)

    def moved(steps: Floats) -> Floats:
        actions = np.tile(action, (len(steps), 1))
        actions[:, free] += _STEP * steps
        return 1 - np.abs((actions + 1) % 4 - 2)  # reflected at ±1, where a clip has no slope

    def judge(steps: Floats) -> tuple[Floats, Floats]:
        each = rows_of(state, np.tile(np.arange(count), len(steps)))
        each = channel.followed(each, moved(steps).repeat(count, axis=0))[0]
        scores, margins = scores_and_margins(each, raw=True)
        return scores.reshape(len(steps), -1).mean(axis=1), margins.reshape(len(steps), -1)

    size = int(free.sum())
    tolerance = 1e-4 * min(abs(np.nan_to_num(judge(np.zeros((1, size)))[0][0])), 1) + 1e-30
    steps, _ = sqp.maximise(sqp.with_headroom(judge, size, _HEADROOM), size, _ROUNDS, tolerance)
    return moved(steps[None])[0]


def solved_actions(
    channel: ChannelEncoding, allocation: str, action: Floats, devices: Floats, antennas: Singles
) -> Floats:
    """Return `action`, and copies with variables that suit its `antennas` on some layouts."""
    scenario = channel.scenario
    if local.refusal(scenario):
        return action[None]
    declared = conventions.declared(channel.variables.sets)
    found = [action]
    for layout, setting in zip(devices, antennas[:_SOLVED_LAYOUTS].astype(float), strict=False):
        for keeps in KEEPS[: 3 if conventions.has_powers(declared) else 1]:
            convention = declared._replace(keeps=keeps)
            space = SearchSpace(hardware_of(scenario), layout, allocation, convention)
            (space, *_), point = survey.best_variables(space, setting)
            found.extend(_as_actions(channel, action, space, point))
    free = ~channel.moves_antennas & (channel.options == 0)
    if free.sum() <= _MOST_FREE:
        state = dataclasses.replace(channel.state_of(devices, antennas), allocation=allocation)
        found += [_on_all(channel, state, each, free) for each in found]
    return np.array(found)
