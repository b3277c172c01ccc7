"""From what a user names or hands over as a policy to a `Contender`."""

import hashlib
import inspect
import json
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from agents.shipped import SHIPPED
from baselines.api import Baseline
from baselines.table import SOLVERS
from pinch_bench.policies import assumed_env, files
from pinch_bench.policies.contender import Contender
from pinch_bench.policies.function import Function
from pinch_bench.policies.trained import Trained
from pinch_bench.probing.model_calls import EXTRAS, entry_point, is_instance, parameters
from pinch_env.episodes.rules import Rules
from pinch_env.episodes.tasks import Task
from pinch_env.faults import raise_if_fault
from pinch_env.policy import Policy

Policies = Iterable[Any] | Mapping[str, Any]
_SAMPLES = re.compile(r"(.+):\s*samples\s*=(.*)")
_WORDS = {"true": True, "false": False}


def literal(text: str) -> Any:
    """A number, list, or truth value if the text spells one, else the text."""
    if (word := text.strip().lower()) in _WORDS:
        return _WORDS[word]
    for parse in (int, float, json.loads):
        try:
            return parse(text)
        except ValueError:
            continue
    return text.strip()


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


def _identity(model: Any, module: ModuleType | None = None) -> str:
    """A digest of a policy's source and tensors. Replaying finds what this cannot see."""
    parts = []
    if is_instance(model, "torch.nn", "Module"):
        parts += [value.cpu().double().numpy().tobytes() for value in model.state_dict().values()]
    try:
        if module is not None:
            parts.append(Path(module.__file__ or "").read_bytes())
        elif not parts:
            parts.append(
                inspect.getsource(model if inspect.isroutine(model) else type(model)).encode()
            )
    except (OSError, TypeError):
        pass
    return _digest(*parts)


def _of_agent(name: str, agent: Any) -> Contender:
    weights = (agent.weights[key].tobytes() for key in sorted(agent.weights))
    tries = f" samples={agent.samples}" if agent.samples > 1 else ""
    return Contender(name, _digest(*weights) + tries, agent, agent)


def _is_solver(function: Any) -> bool:
    """Whether it takes a scenario and devices, and not one observation."""
    named = list(parameters(entry_point(function)).values())
    if not named or named[0].kind is named[0].VAR_POSITIONAL:
        return not is_instance(function, "torch.nn", "Module")
    if len(named) < 2 or named[1].name in EXTRAS:
        return False
    second = named[1]
    is_positional = second.kind not in (second.KEYWORD_ONLY, second.VAR_KEYWORD)
    return is_positional and (second.default is second.empty or named[0].name == "scenario")


def _as_policy(model: Any) -> Policy:
    """Turn an object that a user passed (a function, a model or an agent) into a policy."""
    if isinstance(model, Policy):
        return model
    if is_instance(model, "stable_baselines3.common.base_class", "BaseAlgorithm"):
        return assumed_env.of_sb3_model(model)
    if not (hasattr(model, "predict") or callable(model)):
        raise ValueError(
            f"it is {model!r:.80}; it must be a function (scenario, devices) -> positions or "
            "observation -> action, or have SB3's predict"
        )
    is_solver = not hasattr(model, "predict") and _is_solver(model)
    return Function(model) if is_solver else assumed_env.of_object(model)


def _of_object(name: str, model: Any, module: ModuleType | None = None) -> Contender:
    if is_instance(model, "agents.agent", "Agent"):
        return _of_agent(name, model)
    policy = _as_policy(model)
    if isinstance(policy, Baseline):
        return Contender(name, repr((policy.name, policy.options, policy.rules)), policy)
    return Contender(
        name, _identity(policy.model if isinstance(policy, Trained) else model, module), policy
    )


def _of_import(name: str, target: str) -> Contender:
    source, _, attribute = target.rpartition(":")
    try:
        model, module = files.load(source, attribute)
    except (Exception, SystemExit) as error:  # whatever a user's module raises
        raise_if_fault(error)
        raise ValueError(f"cannot load {target}: {type(error).__name__}: {error}") from None
    contender = _of_object(name, model, module)
    contender.identity += attribute
    return contender


def _of_baseline(name: str, text: str) -> Contender | None:
    """Read "search", "search:effort=2" or, as the tables write it, "search (effort=2)"."""
    match = re.fullmatch(r"([\w-]+)(?::(.*=.*)| ?\((.*=.*)\))?", text)
    if not match or match[1] not in SOLVERS:
        return None
    options = {}
    for part in filter(None, re.split(r"[,:](?=\s*[\w.-]+\s*=)", match[2] or match[3] or "")):
        key, equals, value = part.partition("=")
        key = key.strip().replace("-", "_")
        if not equals or key in options:
            raise ValueError(f"options are NAME=VALUE, once for each name; got {part!r}")
        options[key] = literal(value)
    episodes = {
        key: options.pop(key) for key in ("allocation", "horizon", "start") if key in options
    }
    contender = Contender.of_baseline(match[1], options, **episodes)
    contender.name = name
    return contender


def _of_text(name: str, policy: str | os.PathLike[str]) -> Contender:
    """Find the policy that a text names: a baseline, a shipped agent, a path or `file.py:name`."""
    if isinstance(policy, str) and (contender := _of_baseline(name, policy)):
        return contender
    path = Path(policy)
    if (match := _SAMPLES.fullmatch(str(policy))) and not path.exists():
        from agents.agent import Agent

        agent = _of_text(name, match[1]).policy
        if not isinstance(agent, Agent):
            raise ValueError("samples is for agents from `pinch train --network channel`")
        return _of_agent(
            name, Agent(agent.settings, agent.weights, agent.history, literal(match[2]))
        )
    if path.suffix.lower() == ".zip" and path.is_file():
        return Contender(name, _digest(path.read_bytes()), assumed_env.of_zip(path))
    if policy in SHIPPED or (str(policy) and path.exists() and path.suffix != ".py"):
        from agents.agent import load

        return _of_agent(name, load(policy))
    if ":" in str(policy):
        return _of_import(name, str(policy))
    raise ValueError(
        f"unknown policy {str(policy)!r}; choose from {', '.join([*SOLVERS, *SHIPPED])}, or give "
        "a run folder, an SB3 .zip file or module:name"
    )


def _contender(name: str, policy: Any) -> Contender:
    try:
        is_text = isinstance(policy, str | os.PathLike)
        return _of_text(name, policy) if is_text else _of_object(name, policy)
    except ValueError as error:
        raise ValueError(
            str(error) if name in str(error) else f"policy {name!r}: {error}"
        ) from None


def expert_in(expert: Any, task: Task) -> Policy:
    """Return the policy of an expert of `baselines.Regret`, which calls this by its name.

    A model that does not tell its environment is taken to act in the task.
    """
    policy = _contender(_default_name(expert), expert).policy
    env = policy.make_env if isinstance(policy, Trained) else None
    if isinstance(env, assumed_env.PlainEnv) and env.rules is None:
        env.rules = Rules.of(task)
    return policy


def _default_name(policy: Any) -> str:
    if isinstance(policy, str | os.PathLike):
        return str(policy)
    policy = policy.model if isinstance(policy, Trained) else policy
    if isinstance(policy, Baseline):
        return "Policy"  # the name that it was released with
    return str(getattr(policy, "__name__", type(policy).__name__))


def _given_name(policy: Any) -> tuple[str, Any]:
    """Split "Proposed=mine.py:pso" into its name and its policy.

    The equals sign of an option, or one in a path, names nothing.
    """
    match = isinstance(policy, str) and re.fullmatch(r"((?:[^=:(]|\([^)]*\))+)=(.+)", policy)
    if not match or os.path.exists(policy) or os.path.exists(policy.rpartition(":")[0]):
        return "", policy
    return match[1].strip(), match[2].strip()


class _Named(NamedTuple):
    name: str
    policy: Any
    method: str = ""


def _named_by_mapping(policies: Mapping[str, Any]) -> list[_Named]:
    named = []
    for name, given in policies.items():
        if not isinstance(given, list | tuple):
            named.append(_Named(str(name), given))
        elif given:
            named += [_Named(f"{name} {n}", each, str(name)) for n, each in enumerate(given, 1)]
        else:
            raise ValueError(f"the list of {name!r} has no policy")
    return named


def _short_name(name: str) -> str:
    """Leave out the folders of a path that exists."""
    match = _SAMPLES.fullmatch(name)
    return Path(name).name or name if os.path.exists(match[1] if match else name) else name


def _named(policies: Policies) -> list[_Named]:
    if isinstance(policies, Mapping):
        return _named_by_mapping(policies)
    pairs = list(map(_given_name, [policies] if isinstance(policies, str) else policies))
    given = [name for name, _ in pairs]
    full = [_default_name(policy) for _, policy in pairs]
    short = list(map(_short_name, full))
    taken = [*short, *SOLVERS]
    named = []
    for index, (name, policy) in enumerate(pairs):
        if name and given.count(name) > 1:  # the seeds of one method
            named.append(_Named(f"{name} {given[: index + 1].count(name)}", policy, name))
        else:
            usual = short[index] if taken.count(short[index]) == 1 else full[index]
            named.append(_Named(name or usual, policy))
    return named


def resolve(policies: Policies) -> list[Contender]:
    """Contenders for a list of policies, or for a mapping from names to policies or their lists."""
    named = _named(policies)
    if not named:
        raise ValueError("give at least one policy")
    names = [each.name for each in named] + list({each.method for each in named} - {""})
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"the policy {name!r} is given twice; each needs a name of its own")
    contenders = []
    for name, policy, method in named:
        contenders.append(_contender(name, policy))
        contenders[-1].method = method
        contenders[-1].is_listed = isinstance(policies, Mapping)
    return contenders
