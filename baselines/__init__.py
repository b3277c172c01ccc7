"""The paper's expert, heuristics, search and the bound."""

from baselines.api import make_policy, solve
from baselines.bound import upper_bound
from baselines.table import SOLVERS

__all__ = ["SOLVERS", "make_policy", "solve", "upper_bound"]
