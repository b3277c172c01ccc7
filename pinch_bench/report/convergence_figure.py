"""The figure of `convergence`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, NullFormatter

from pinch_bench.report import line_styles, style, words
from pinch_bench.report.users_figure import UsersFigure
from pinch_bench.statistics.intervals import mean_interval
from pinch_env.checks import Floats, one_of
from pinch_env.physics.objectives import Quantity
from pinch_env.scenario import Scenario

_AXES = {"evaluations": (0, "Evaluations"), "seconds": (1, "Time (s)")}
_POINTS = 80
_COLOURS = {"element-wise": "#009E73", "pso": "#E69F00"}  # elsewhere they are black, as sca is


def _draw(
    axes: Axes, quantity: Quantity, traces: Sequence[Floats], column: int, look: Mapping[str, Any]
) -> Any:
    """Draw one policy's mean over the episodes, each of which keeps its last value."""
    first, last = (max(each[row, column] for each in traces) for row in (0, -1))
    grid = np.geomspace(first, last, _POINTS).clip(first, last)
    values = np.array([t[np.searchsorted(t[:, column], grid, "right") - 1, 2] for t in traces])
    if len(traces) > 1:
        least = 0.0 if quantity.are_amounts(values) else -np.inf
        ends: Any = [mean_interval(each, least) for each in values.T]
        axes.fill_between(grid, *np.transpose(ends), color=look["color"], alpha=0.12, linewidth=0)
    usual_end = grid.searchsorted(np.median([each[-1, column] for each in traces]))
    return axes.plot(grid, values.mean(axis=0), markevery=[usual_end], **look)[0]


def figure(
    scenario: Scenario,
    quantity: Quantity,
    traces: Mapping[str, Sequence[Floats]],
    against: str | None,
    title: str | None,
) -> Figure:
    """Carry out `Convergence.figure`."""
    shown = list(_AXES) if against is None else [one_of("against", against, _AXES)]
    looks = line_styles.of(traces)
    for name in looks.keys() & _COLOURS:
        looks[name] |= {"color": _COLOURS[name]}
    with style.journal():
        whole = UsersFigure((style.COLUMN_INCHES * len(shown), 2.4), layout="constrained")
        panels = whole.subplots(1, len(shown), sharey=True, squeeze=False)[0]
        for axes, name in zip(panels, shown, strict=True):
            column, heading = _AXES[name]
            lines = [_draw(axes, quantity, traces[each], column, looks[each]) for each in traces]
            axes.set(xscale="log", xlabel=heading)
            axes.xaxis.set_major_formatter(EngFormatter(sep="") if column == 0 else "{x:g}")
            axes.xaxis.set_minor_formatter(NullFormatter())
            low, high = axes.get_xlim()
            axes.set_xlim(min(low, high / 20), high)
            axes.grid(True)
        panels[0].set_ylabel(style.label(f"{quantity.heading}, best so far", 34))
        style.legend_below(whole, lines, list(traces))
        style.set_title(whole, words.scenario(scenario, set(), {}) if title is None else title)
    return whole
