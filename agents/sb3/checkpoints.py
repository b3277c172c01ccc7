"""All that a run needs to go on, in one file of tensors and plain values."""

import io
import pickle
from pathlib import Path
from typing import Any

import torch

from agents.compat.stored_runs import NUMPY_NUMBERS
from agents.storage import check_version, replacing
from pinch_env.checks import plain

FORMAT_VERSION = 4
_REPLAY = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


def save(path: Path, model: Any, progress: dict[str, Any]) -> None:
    """Write the model's weights, optimizers and replay buffer, and the run's `progress`."""
    state = {
        "format_version": FORMAT_VERSION,
        "progress": progress,
        "parameters": model.get_parameters(),
        "steps": model.num_timesteps,
        "updates": model._n_updates,
        "log_ent_coef": getattr(model, "log_ent_coef", None),
    }
    if buffer := getattr(model, "replay_buffer", None):
        filled = {name: torch.tensor(getattr(buffer, name)[: buffer.size()]) for name in _REPLAY}
        state["replay"] = {"pos": buffer.pos, "full": buffer.full, **filled}
    content = io.BytesIO()  # torch would turn a full disk into a RuntimeError
    torch.save(state, content)
    with replacing(path) as scratch:
        scratch.write_bytes(content.getbuffer())


def restore(path: Path, model: Any) -> dict[str, Any]:
    """Put a checkpoint into a newly built model, and return the progress saved with it."""
    try:
        with torch.serialization.safe_globals(NUMPY_NUMBERS):
            state = torch.load(path, weights_only=True)
    except (RuntimeError, EOFError, OSError, pickle.UnpicklingError):
        raise ValueError(f"{path} is damaged; delete it to train from the start") from None
    check_version(state, path, FORMAT_VERSION)
    for values in state["parameters"].values():
        if "param_groups" in values:
            values["param_groups"] = plain(values["param_groups"])
    model.set_parameters(state["parameters"])
    model.num_timesteps = state["steps"]
    model._n_updates = state["updates"]
    if state["log_ent_coef"] is not None:
        model.log_ent_coef.data.copy_(state["log_ent_coef"])
    if replay := state.get("replay"):
        buffer = model.replay_buffer
        buffer.pos = replay["pos"]
        buffer.full = replay["full"]
        for name in _REPLAY:
            getattr(buffer, name)[: buffer.size()] = replay[name].numpy()
    return dict(state["progress"])
