"""`Regret` was released as taking all that `pinch_bench.compare` takes, with no other import."""

import pkgutil
from typing import Any

from pinch_env.episodes.tasks import Task
from pinch_env.policy import Policy


def any_policy(given: Any, task: Task) -> Policy:
    """Load an agent or a user's model, which only the packages above this one can do."""
    return pkgutil.resolve_name("pinch_bench.policies.names:expert_in")(given, task)
