"""Calling an access scheme that a user has registered."""

import warnings

import numpy as np

from pinch_env.faults import ModelError
from pinch_env.physics.access.scheme import Sharing
from pinch_env.scenario import Scenario
from pinch_env.users.functions import called, checked_result, flaw

_tried: dict[str, object] = {}


def users_share(
    scenario: Scenario, channel: np.ndarray, objective: str, allocation: str
) -> Sharing:
    """Its `share`, which is tried once and checked at every call."""
    what = f"access={scenario.access!r}"
    scheme = scenario.scheme

    def share(channels: np.ndarray) -> Sharing:
        found = called(what, scheme.share, channels, objective, allocation)
        shape = channels.shape
        if not (isinstance(found, tuple | list | np.ndarray) and len(found) == 2):
            raise ModelError(f"{what} must return the shares and the rates, got {found!r:.80}")
        shares, rates = (checked_result(what, each, (shape[0], shape[-1])) for each in found)
        return shares.astype(np.float64, "C", copy=False), rates.astype(np.float64, "C", copy=False)

    if _tried.get(scenario.access) is not scheme and channel.any():
        _tried[scenario.access] = scheme
        strongest = np.abs(channel).reshape(len(channel), -1).sum(1)
        trial = np.multiply.outer(np.linspace(0.5, 2, 5), channel[strongest.argmax()])
        if reason := flaw(lambda rows: {what: share(trial[rows])[1]}, np.arange(len(trial))):
            warnings.warn(f"{reason}; no result can then be repeated", stacklevel=2)
    return share(channel)
