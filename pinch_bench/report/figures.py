"""The figures of a comparison."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, NullFormatter

from pinch_bench.report import style
from pinch_bench.statistics.ranking import Ranking
from pinch_env.checks import Floats
from pinch_env.envs.rendering import draw_room
from pinch_env.physics.objectives import Quantity
from pinch_env.physics.outcome import Outcome
from pinch_env.scenario import Scenario

LineStyles = Mapping[str, Any]  # for each row, from `line_styles`


def ranking_height(ranking: Ranking) -> float:
    """Return the inches that a ranking's figure needs."""
    return max(1.6, 0.7 + 0.2 * len(ranking.rows))


def ranking_figure(ranking: Ranking, line_style: LineStyles, names: Mapping[str, str]) -> Figure:
    figure, axes = style.new_axes(ranking_height(ranking))
    draw_ranking(axes, ranking, line_style, names)
    return figure


def draw_ranking(
    axes: Axes, ranking: Ranking, line_style: LineStyles, names: Mapping[str, str]
) -> None:
    """Draw each row's mean with its interval, best first."""
    rows = ranking.rows[::-1]
    quantity = ranking.quantity
    reference = ranking[ranking.reference].mean
    by_ratio = ranking.by_ratio and reference != 0

    def against(values: Any) -> Any:
        return np.divide(values, reference) if by_ratio else np.subtract(values, reference)

    for y, row in enumerate(rows):
        if ends := row.ratio_interval if by_ratio else row.difference_interval:
            axes.plot(ends, [y, y], "-|", color="0.3", linewidth=0.8)
        if len(row.members) > 1:
            axes.plot(
                against(row.seed_means),
                [y - 0.25] * len(row.members),
                "x",
                color="0.4",
                markersize=3,
            )
        axes.plot(against(row.mean), y, **line_style[row.policy] | {"markersize": 5})
    axes.axvline(against(reference), color="0.4", linewidth=0.8)
    if ranking.bound is not None:
        axes.axvline(against(ranking.bound), color="0.4", linewidth=0.8, linestyle="--")
        above = axes.get_xaxis_transform()
        axes.text(
            against(ranking.bound),
            1.01,
            "bound on pinching",
            ha="center",
            fontsize=7,
            transform=above,
        )
    axes.set_yticks(range(len(rows)), [style.short_lines(names[row.policy]) for row in rows])
    axes.set_ylim(-0.6, len(rows) - 0.4)
    name = style.short(ranking.reference, 18)
    text = (
        f"Ratio to {name}"
        if by_ratio
        else Quantity(f"Difference to {name}", quantity.difference_unit).heading
    )
    axes.set_xlabel(style.label(text + (", lower is better" if quantity.lower_is_better else "")))


def cdf_figure(
    ranking: Ranking,
    line_style: LineStyles,
    names: Mapping[str, str],
    quantiles: Mapping[str, Floats],
) -> Figure:
    """Draw each row's distribution, from its `quantiles` at evenly spaced levels from 0 to 1."""
    figure, axes = style.new_axes(2.3)
    lines = []
    for index, row in enumerate(ranking.rows):
        values = quantiles[row.policy]
        levels = np.linspace(0, 1, len(values))
        every = len(values) // 5
        marks = (index * 7 % every, every)
        lines += axes.plot(values, levels, markevery=marks, **line_style[row.policy])
    axes.axhline(0.95 if ranking.quantity.lower_is_better else 0.05, color="0.5", linewidth=0.6)
    axes.set(
        xlabel=style.label(ranking.quantity.heading), ylabel="Share of episodes below", ylim=(0, 1)
    )
    style.legend_below(figure, lines, [names[row.policy] for row in ranking.rows])
    return figure


def speed_figure(ranking: Ranking, line_style: LineStyles, names: Mapping[str, str]) -> Figure:
    """Draw each row's mean against its time for a decision."""
    figure, axes = style.new_axes(2.3)
    marks = []
    for row in ranking.rows:
        own: Any = line_style[row.policy] | {"linestyle": "none", "markersize": 5.5}
        marks += axes.plot(1e3 * row.seconds, row.mean, **own)
    if ranking.bound is not None:
        axes.axhline(ranking.bound, color="0.4", linewidth=0.8, linestyle="--")
    axes.set(
        xscale="log",
        xlabel="Time per decision (ms)",
        ylabel=style.label(ranking.quantity.heading, 34),
    )
    low, high = axes.get_xlim()
    axes.set_xlim(min(low, high / 20), max(high, low * 20))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    style.legend_below(figure, marks, [names[row.policy] for row in ranking.rows])
    return figure


def learning_figure(
    record: Mapping[str, Any], line_style: LineStyles, names: Mapping[str, str]
) -> Figure:
    """One of `learning.curves`: each row's mean, its seeds' range, and the controls' levels."""
    figure, axes = style.new_axes(2.3)
    lines = []
    shown = []
    for name, curve in record["rows"].items():
        steps = curve["steps"]
        values = np.array(curve["values"])
        own = line_style[name]
        every = max(len(steps) // 6, 1)
        lines += axes.plot(
            steps,
            values.mean(axis=0),
            markevery=every,
            **own | {"linestyle": "-", "linewidth": 1.4},
        )
        axes.fill_between(
            steps,
            values.min(axis=0),
            values.max(axis=0),
            color=own["color"],
            alpha=0.25,
            linewidth=0,
        )
        shown.append(names[name])
    levels = {name: level for name, level in record["levels"].items() if level is not None}
    for index, (name, level) in enumerate(levels.items()):
        marks = {"markevery": [1, 2], "linewidth": 0.8, "transform": axes.get_yaxis_transform()}
        across = [0, 0.05 + 0.07 * index % 0.45, 0.55 + 0.07 * index % 0.45, 1]
        lines += axes.plot(across, [level] * 4, **line_style[name] | marks)
        shown.append(names[name])
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.set(xlabel="Training steps", ylabel=style.label(record["heading"], 34))
    style.legend_below(figure, lines, shown)
    return figure


Drawing = tuple[str, Scenario, Floats, Outcome | None, Sequence[str], Any]


def rooms_figure(drawings: Sequence[Drawing], width: float = style.COLUMN_INCHES) -> Figure:
    """One room above another. Each drawing: title, scenario, devices, outcome, names, clear."""
    figure = Figure((width, 0.45 + 0.45 * width * len(drawings)), layout="constrained")
    panels = figure.subplots(len(drawings), squeeze=False)[:, 0]
    for axes, (title, scenario, devices, outcome, names, clear) in zip(
        panels, drawings, strict=True
    ):
        positions, rates = (None, None) if outcome is None else (outcome.positions, outcome.rates)
        if scenario.has_variables or not scenario.kind.scores_placements:
            rates = None  # those of the last positions alone need not be the episode's
        if outcome is not None and outcome.active is not None:
            positions = np.where(outcome.active, outcome.positions, np.nan)
        draw_room(
            axes,
            scenario,
            devices,
            positions=positions,
            rates=rates,
            names=[style.short(n, 24) for n in names],
            clear=clear,
        )
        axes.set_title(style.drawable(title), loc="left")
        if axes is not panels[-1]:
            axes.set_xlabel("")
    figure.legend(
        *panels[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=4,
        columnspacing=1,
        handletextpad=0.4,
    )
    return figure
