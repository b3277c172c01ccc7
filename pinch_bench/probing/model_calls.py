"""Asking a user's model for actions, whatever its manners."""

import contextlib
import inspect
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pinch_env.faults import raise_if_fault

MASK_NAMES = ("action_masks", "action_mask")  # sb3-contrib's method, and Gymnasium's key in `info`
EXTRAS = ("deterministic", "state", "episode_start", *MASK_NAMES)


def is_instance(value: Any, module: str, name: str) -> bool:
    """`isinstance`, without importing a library that the value cannot have come from."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def is_sb3_policy(model: Any) -> bool:
    return is_instance(model, "stable_baselines3.common.policies", "BasePolicy")


def entry_point(model: Any) -> Any:
    if hasattr(model, "predict"):
        return model.predict
    return model.forward if is_instance(model, "torch.nn", "Module") else model


def parameters(function: Any) -> dict[str, inspect.Parameter]:
    """Return a function's parameters by name, or none if it does not tell them."""
    options: dict[str, Any] = {}
    if sys.version_info >= (3, 14):  # it would evaluate annotations, whose names may not exist
        import annotationlib

        options["annotation_format"] = annotationlib.Format.FORWARDREF
    try:
        return dict(inspect.signature(function, **options).parameters)
    except (TypeError, ValueError):
        return {}


def mapped(function: Callable[[Any], Any], observation: Any) -> Any:
    """`function` of each array in an observation, which wrappers may have made a dict or tuple."""
    if isinstance(observation, dict):
        return {key: mapped(function, value) for key, value in observation.items()}
    if isinstance(observation, tuple):
        return tuple(mapped(function, value) for value in observation)
    return function(observation)


@contextlib.contextmanager
def evaluating(model: Any) -> Iterator[None]:
    """No dropout, and one thread, since sums round differently on more."""
    if "torch" not in sys.modules:
        yield
        return
    from agents.networks.actors import in_float32, torch_threads

    modules = list(model.modules()) if is_instance(model, "torch.nn", "Module") else []
    training = [each for each in modules if each.training]
    try:
        for each in training:
            each.training = False
        with torch_threads(1), in_float32() if is_sb3_policy(model) else contextlib.nullcontext():
            yield
    finally:
        for each in training:
            each.training = True


class ModelCalls:
    """Only SB3's own policies get batches. Any other gets one observation at a time, in the
    order of its episode; one that fails on that gets batches of one."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self._function = entry_point(model)
        self.takes_batches = is_sb3_policy(model)
        self._is_module = is_instance(model, "torch.nn", "Module") and not hasattr(model, "predict")
        named = parameters(self._function)
        self._extras = named.keys() & set(EXTRAS)
        takes_any = any(p.kind is p.VAR_KEYWORD for p in named.values())
        self._masks_are_unasked = takes_any and not self._extras & set(MASK_NAMES)
        if takes_any and hasattr(model, "predict"):
            self._extras |= {"deterministic", "state", "episode_start"}
        self._extras |= {"action_masks"} if self._masks_are_unasked else set()
        self._needs_axis: bool | None = None

    @property
    def mask_name(self) -> str | None:
        """The keyword by which the policy takes action masks, if it does."""
        return next((name for name in MASK_NAMES if name in self._extras), None)

    def begin(self) -> None:
        """Forget the last episode."""
        self._state = None
        self._first = True
        reset: Any = getattr(self._model, "reset", None)
        needs = [p for p in parameters(reset).values() if p.default is p.empty]
        if callable(reset) and all(p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD) for p in needs):
            reset()

    def batch(self, observations: Any, count: int, masks: np.ndarray | None = None) -> np.ndarray:
        extras: dict[str, Any] = {"deterministic": True, "state": self._state}
        extras["episode_start"] = np.full(count, self._first)
        extras |= {} if masks is None else dict.fromkeys(MASK_NAMES, masks)
        extras = {name: extras[name] for name in self._extras & extras.keys()}
        try:
            answer = self._call(observations, extras)
        except TypeError as error:
            if not (
                self._masks_are_unasked and "action_masks" in extras.keys() & str(error).split("'")
            ):
                raise
            # Its **kwargs go on to a model that has no use for masks.
            self._extras.remove("action_masks")
            return self.batch(observations, count)
        if isinstance(answer, tuple) and len(answer) == 2:
            if hasattr(self._model, "predict") or "state" in self._extras or answer[1] is None:
                answer, self._state = answer
            elif any(map(hasattr, answer, ("__len__",) * 2)):
                raise ValueError("the policy returned a pair; wrap it to return the action alone")
        if answer is None:
            raise ValueError("the policy returned None, not an action")
        self._first = False
        return np.asarray(answer.detach().cpu() if hasattr(answer, "detach") else answer)

    def one(
        self, observation: Any, shape: tuple[int, ...], mask: np.ndarray | None = None
    ) -> np.ndarray:
        """The action, of this `shape`, for one observation."""
        if self._needs_axis is not None:
            return self._one(observation, shape, mask, self._needs_axis)
        try:
            action = self._one(observation, shape, mask, False)
            self._needs_axis = False
        except Exception as error:  # whatever a user's policy raises
            raise_if_fault(error)
            self.begin()
            try:
                action = self._one(observation, shape, mask, True)
                self._needs_axis = True
            except Exception as again:
                raise_if_fault(again)
                raise error from None
        return action

    def _one(
        self, observation: Any, shape: tuple[int, ...], mask: np.ndarray | None, axis: bool
    ) -> np.ndarray:
        def shaped(array: Any) -> np.ndarray:
            return np.array([array] if axis else array)

        action = self.batch(mapped(shaped, observation), 1, None if mask is None else shaped(mask))
        if action.shape not in (shape, (1, *shape)) and not action.size == np.prod(shape) == 1:
            raise ValueError(f"the action must have shape {shape}, got shape {action.shape}")
        return action.reshape(shape)

    def _call(self, observations: Any, extras: dict[str, Any]) -> Any:
        if not self._is_module:
            return self._function(observations, **extras)
        import torch

        like = next(self._model.parameters(), torch.zeros(0))
        for name in extras.keys() & {"episode_start", *MASK_NAMES}:
            extras[name] = torch.as_tensor(extras[name], dtype=torch.bool, device=like.device)
        with torch.no_grad():
            return self._model(
                mapped(lambda x: torch.as_tensor(x).to(like), observations), **extras
            )
