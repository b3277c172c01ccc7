"""The paper's expert, heuristics, search and the bound."""

from types import ModuleType

from baselines.api import make_policy, solve
from baselines.bounds import upper_bound
from baselines.regret import Regret
from baselines.table import SOLVERS
from pinch_env.compat.old_modules import old_module

__all__ = ["SOLVERS", "Regret", "make_policy", "solve", "upper_bound"]


def __getattr__(name: str) -> ModuleType:
    return old_module(name, __name__)
