"""A policy's episodes as a Minari dataset, for offline RL and imitation."""

import contextlib
import dataclasses
import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

import pinch_env
from agents.settings import env_id_of
from baselines.api import Baseline
from pinch_bench.policies.files import passing_imports
from pinch_bench.policies.names import resolve
from pinch_bench.running.runner import Progress
from pinch_env import draws
from pinch_env.checks import Floats, whole_number
from pinch_env.episodes.rules import Rules
from pinch_env.episodes.tasks import TASKS
from pinch_env.faults import raise_if_fault
from pinch_env.scenario import Scenario, conditions

FORMAT_VERSION = 4
MAX_EPISODES = 10**6
_BATCH = 50
_ROOT = "MINARI_DATASETS_PATH"


class Written(NamedTuple):
    dataset_id: str
    folder: Path
    env_id: str
    mean_return: float


@contextlib.contextmanager
def _minari_in(root: str | Path) -> Iterator[None]:
    before = os.environ.get(_ROOT)
    os.environ[_ROOT] = os.path.abspath(root)
    try:
        yield
    finally:
        del os.environ[_ROOT]
        os.environ.update({} if before is None else {_ROOT: before})


def _replayed(env: gym.Env, number: int, seed: int, actions: Floats) -> Any:
    """The episode as the plain environment gives it, from the very actions that are stored."""
    from minari.data_collector import EpisodeBuffer

    is_discrete = isinstance(env.action_space, gym.spaces.Discrete)
    stored = actions if is_discrete else np.clip(actions, -1, 1).astype(np.float32)
    observation, info = env.reset(seed=seed)
    observations, rewards, terminations, _, infos = zip(*map(env.step, stored), strict=True)
    return EpisodeBuffer(
        id=number,
        seed=seed,
        observations=np.array([observation, *observations]),
        actions=stored,
        rewards=list(rewards),
        terminations=list(terminations),
        truncations=[False] * (len(stored) - 1) + [not terminations[-1]],
        infos={key: np.array([each[key] for each in (info, *infos)]) for key in info},
    )


@passing_imports()
def write(
    policy: Any,
    scenario: Scenario,
    episodes: int,
    seed: int = 0,
    dataset_id: str | None = None,
    out: Path | None = None,
    env_name: str | None = None,
    horizon: int | None = None,
    progress: Progress = lambda done, total: None,
) -> Written:
    """Record a policy's episodes as a dataset. It appears whole or not at all."""
    try:
        import minari
        from minari.dataset.minari_dataset import parse_dataset_id
        from minari.namespace import create_namespace, list_local_namespaces
    except ImportError:
        raise ValueError(
            'datasets need Minari: in the project\'s folder, run pip install ".[datasets]"'
        ) from None
    episodes = whole_number("episodes", episodes, 1, MAX_EPISODES)
    (contender,) = resolve([policy])
    contender.check(scenario)
    rules = Rules.of(contender.policy.task_for(scenario))
    if env_name is not None and env_id_of(env_name, scenario) != rules.env:
        rules = Rules(env_id_of(env_name, scenario), rules.allocation)
    rules = rules if horizon is None else dataclasses.replace(rules, horizon=horizon)
    task = TASKS[rules.env](scenario, **rules.arguments())
    if isinstance(contender.policy, Baseline):
        conditions.warn_of(contender.policy.idle_options(scenario).values())
    for remark in contender.policy.remarks(scenario):
        warnings.warn(remark, stacklevel=3)

    dataset_id = (
        dataset_id
        or f"pinch/{re.sub(r'[^A-Za-z0-9]+', '-', contender.name).strip('-') or 'policy'}-v0"
    )
    if not re.fullmatch(r"([\w-]{2,}/)*[\w-]+-v\d+", dataset_id):
        raise ValueError(f"a dataset's id looks like pinch/search-v0, got {dataset_id!r}")
    root = out or Path(os.environ.get(_ROOT) or Path.home() / ".minari/datasets")
    if (folder := root / dataset_id).exists():
        raise ValueError(f"{folder} exists; choose another --id")
    # Seeds far from any that a user would test on, and reset(seed=) gives each episode again.
    seeds = (
        draws.episode_keys(seed, episodes, split=draws.Split.TRAINING) >> np.uint64(2)
    ).tolist()
    env = gym.make(rules.env, scenario=scenario, **rules.arguments())
    total = 0.0

    def buffers(first: int) -> list[Any]:
        own = seeds[first : first + _BATCH]
        try:
            played = contender.policy.transcripts(task, draws.first_keys(own))
        except (Exception, SystemExit) as error:  # whatever a user's policy raises
            raise_if_fault(error)
            raise ValueError(
                f"policy {contender.name!r} failed: {type(error).__name__}: {error}"
            ) from None
        return [_replayed(env, first + i, own[i], each) for i, each in enumerate(played)]

    root.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=root) as scratch:
        with _minari_in(scratch), warnings.catch_warnings(action="ignore"):  # it asks for an author
            dataset = minari.create_dataset_from_buffers(
                dataset_id,
                [],
                env=env,
                algorithm_name=contender.name,
                description=f"{contender.name} in {rules.env}, from pinch dataset --seed {seed}.",
            )
        versions = {"pinch_env_version": pinch_env.__version__, "format_version": FORMAT_VERSION}
        dataset.storage.update_metadata(versions)
        for first in range(0, episodes, _BATCH):
            batch = buffers(first)
            dataset.storage.update_episodes(batch)
            total += sum(sum(each.rewards) for each in batch)
            progress(first + len(batch), episodes)
        with _minari_in(root):
            namespace = parse_dataset_id(dataset_id)[0]
            if namespace and namespace not in list_local_namespaces():
                create_namespace(namespace)
        (Path(scratch) / dataset_id).rename(folder)
    return Written(dataset_id, folder, rules.env, total / episodes)
