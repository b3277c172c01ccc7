"""Comparisons, sweeps, layout files and reports; and the `pinch` command."""

from pinch_bench.comparison import compare, sweep
from pinch_bench.layouts import read_layouts
from pinch_bench.layouts.obstacles import read_obstacles
from pinch_bench.policies.trained import Trained
from pinch_bench.redrawing import redraw
from pinch_bench.results import Results, load_results

__all__ = [
    "Results",
    "Trained",
    "compare",
    "load_results",
    "read_layouts",
    "read_obstacles",
    "redraw",
    "sweep",
]
