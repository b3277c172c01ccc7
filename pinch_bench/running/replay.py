"""Which stored episodes to play again before trusting them, and whether they came out the same.

No digest sees a file that a user's policy or problem opens, or a helper that it imports.
"""

from collections import defaultdict

import numpy as np

from pinch_bench.compat.stored_results import was_cut_short
from pinch_bench.running.experiment import BOUND
from pinch_bench.running.jobs import Arrays
from pinch_bench.running.store import Store
from pinch_env.users.definitions import entry_names

# The stored time of one policy that is replayed in whole chunks.
_SECONDS_FOR_A_USERS = 10.0
_SECONDS_FOR_OURS = 1.0
_FEWEST = 3


def sample(store: Store) -> dict[tuple[int, int], int]:
    """For stored chunks, by group and number, how many of their first episodes to replay.

    Beyond its seconds, a policy still replays a few episodes in each scenario; a user's also one
    in each chunk, and every chunk in which it failed. On a user's problem or other entry, every
    policy counts as a user's, and an infeasible episode as a failure.
    """
    experiment = store.experiment
    counts = {}
    spent: dict[int, float] = defaultdict(float)
    for group, (cell, *_) in enumerate(experiment.groups):
        contender = None if cell.contender == BOUND else experiment.contenders[cell.contender]
        has_users_entry = bool(
            experiment.definitions.keys() & entry_names(experiment.scenarios[cell.point]).keys()
        )
        is_ours = (contender is None or contender.is_ours) and not has_users_entry
        budget = _SECONDS_FOR_OURS if is_ours else _SECONDS_FOR_A_USERS
        chunks = [chunk for chunk in range(experiment.chunk_count) if store.has(group, chunk)]
        for chunk in chunks:
            size = len(experiment.chunk(chunk))
            count = _FEWEST if chunk == chunks[0] else int(not is_ours)
            if contender is not None and (count or spent[cell.contender] < budget):
                arrays = store.read(group, chunk)
                steps = experiment.scenarios[cell.point].scored_steps
                spent[cell.contender] += float(arrays["seconds"].sum()) * steps
                # A network's last bits depend on the size of its batch.
                is_whole = contender.agent is not None or (arrays["error"] != "").any()
                is_whole |= has_users_entry and bool(np.any(arrays.get("infeasible", 0)))
                is_whole |= was_cut_short(arrays)
                count = size if is_whole or spent[cell.contender] < budget else count
            if count:
                counts[group, chunk] = min(count, size)
    return counts


def agrees(stored: Arrays, replayed: Arrays) -> bool:
    """Whether the replayed episodes have the stored scores, and break the same constraints."""
    count = replayed["score"].shape[1]
    return len(stored["score"]) == len(replayed["score"]) and all(
        np.allclose(stored[name][:, :count], replayed[name], 1e-9, 0, equal_nan=True)
        for name in {"score", "infeasible"} & stored.keys() & replayed.keys()
    )
