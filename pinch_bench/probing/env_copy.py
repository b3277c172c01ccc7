"""Copies of an environment with all its wrappers, so that scoring leaves the original alone."""

import functools
import inspect
import io
import pickle
from typing import Any

import gymnasium as gym
from stable_baselines3.common.monitor import Monitor, ResultsWriter
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnvWrapper

from pinch_env.episodes.rules import Rules
from pinch_env.episodes.tasks import Task
from pinch_env.scenario import Scenario, changed_fields
from pinch_env.scenario.pickling import Pickler
from pinch_env.wrappers import estimates_links, layers


def _rebuilt(kind: type, state: dict[str, Any]) -> Any:
    layer: Any = object.__new__(kind)
    vars(layer).update(state)
    if isinstance(layer, VecEnvWrapper):
        layer.class_attributes = dict(inspect.getmembers(kind))
    return layer


def _in_this_process(envs: list[Any]) -> DummyVecEnv:
    return DummyVecEnv([functools.partial(lambda env: env, env) for env in envs])


class _CopiesOnCheck(type):
    """A metaclass whose `isinstance` check leaves a copy of the environment in `pinch_copy`.

    SB3's subprocess hands its whole environment to outside code in one request only, the
    `isinstance` of `env_is_wrapped`. `get_attr` and `env_method` would pickle the environment
    their own way, which fails on an open log file and kills the user's subprocess.
    """

    def __instancecheck__(cls, env: Any) -> bool:
        try:
            env.pinch_copy = EnvCopy(env)
        except Exception as error:  # it would kill the user's subprocess
            env.pinch_copy = ValueError(str(error))
        return True


class _CopyRequest(metaclass=_CopiesOnCheck):
    """Pass this to `env_is_wrapped`, and then fetch each subprocess's `pinch_copy`."""


class _Pickler(Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.tasks: dict[int, tuple[Rules, Scenario]] = {}

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, Task):
            self.tasks[id(value)] = Rules.of(value), value.scenario
            return "task", id(value)
        if isinstance(value, Scenario):
            return "scenario", tuple(getattr(value, name) for name in value.__dataclass_fields__)
        return ("remote", pickle.dumps(value)) if isinstance(value, EnvCopy) else None

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, ResultsWriter):  # test episodes stay out of the user's logs
            return type(None), ()
        if isinstance(value, Monitor):
            return _rebuilt, (type(value), vars(value) | {"allow_early_resets": True})
        if isinstance(value, VecEnvWrapper):  # VecNormalize would leave its environment behind
            return _rebuilt, (type(value), vars(value) | {"class_attributes": None})
        if isinstance(value, SubprocVecEnv):
            if value.closed:
                raise ValueError("its subprocesses are closed")
            value.env_is_wrapped(_CopyRequest)  # type: ignore[arg-type]
            copies = value.get_attr("pinch_copy")
            value.set_attr("pinch_copy", None)
            for each in copies:
                if isinstance(each, ValueError):
                    raise each
                self.tasks |= each.tasks
            return _in_this_process, (copies,)
        return super().reducer_override(value)


class EnvCopy:
    """Called with a `scenario`, it gives a new copy, in this process, in that room."""

    def __init__(self, env: Any) -> None:
        file = io.BytesIO()
        pickler = _Pickler(file)
        pickler.dump(env)
        self.content = file.getvalue()
        self.tasks = pickler.tasks
        self._estimates_links = estimates_links(env)

    @property
    def scenarios(self) -> list[Scenario]:
        """The rooms of the original."""
        return list(dict.fromkeys(scenario for _, scenario in self.tasks.values()))

    def __call__(self, scenario: Scenario) -> Any:
        for old in self.scenarios:
            if (old.n_devices, old.n_antennas) != (scenario.n_devices, scenario.n_antennas):
                raise ValueError(
                    f"its environment has n_devices={old.n_devices}, n_antennas={old.n_antennas}, "
                    f"and the comparison n_devices={scenario.n_devices}, "
                    f"n_antennas={scenario.n_antennas}"
                )
        made = {key: rules.task(scenario) for key, (rules, _) in self.tasks.items()}
        originals = self.scenarios
        for key, (rules, old) in self.tasks.items():
            self._check_spaces(rules.task(old), made[key])

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, reference: Any) -> Any:
                kind, value = reference
                if kind == "remote":
                    return pickle.loads(value)(scenario)
                if kind == "task":
                    return made[value]
                return scenario if (old := Scenario(*value)) in originals else old

        env = Unpickler(io.BytesIO(self.content)).load()
        for layer in layers(env):  # behind LinkEstimates, the raw observation may be of a new size
            task = vars(layer).get("task")
            if isinstance(layer, gym.Env) and isinstance(task, Task):
                layer.observation_space = gym.spaces.Box(-1, 1, (task.observation_size,))
        return env

    def _check_spaces(self, old: Task, new: Task) -> None:
        sizes = old.observation_size, new.observation_size
        if self._estimates_links:
            sizes = old.behind_estimates().observation_size, new.behind_estimates().observation_size
        if old.action_space() != new.action_space() or sizes[0] != sizes[1]:
            raise ValueError(
                f"its environment has {changed_fields(old.scenario, new.scenario)}, and so other "
                f"observations or actions than with {changed_fields(new.scenario, old.scenario)}"
            )

    def remarks(self, scenario: Scenario) -> list[str]:
        if self.scenarios == [scenario]:
            return []
        changes = changed_fields(self.scenarios[self.scenarios[0] == scenario], scenario)
        return [f"Trained with {changes}; its wrappers are assumed to suit this room too."]
