"""The figures of comparisons and sweeps."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from pinch_bench.report import line_styles, style, words
from pinch_bench.report.rankings import label
from pinch_bench.statistics.ranking import Ranking
from pinch_env.checks import Floats
from pinch_env.physics.objectives import Quantity
from pinch_env.physics.outcome import Outcome
from pinch_env.rendering import draw_room
from pinch_env.scenario import Scenario

_CURVES = {
    "ratio_to_sca": "Ratio to sca",
    "ratio_to_bound": "Ratio to bound",
    "value": "",
}
LineStyles = Mapping[str, Any]  # for each row, from `line_styles`


def ranking_figure(ranking: Ranking, line_style: LineStyles) -> Figure:
    rows = ranking.rows[::-1]
    figure, axes = style.new_axes(max(1.6, 0.7 + 0.2 * len(rows)))
    quantity, reference = ranking.quantity, ranking[ranking.reference].mean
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
        axes.text(against(ranking.bound), 1.01, "bound", ha="center", fontsize=7, transform=above)
    axes.set_yticks(range(len(rows)), [style.short(label(row)) for row in rows])
    axes.set_ylim(-0.6, len(rows) - 0.4)
    name = style.short(ranking.reference, 18)
    text = (
        f"Ratio to {name}"
        if by_ratio
        else Quantity(f"Difference to {name}", quantity.difference_unit).heading
    )
    axes.set_xlabel(style.label(text + ", lower is better" * quantity.lower_is_better))
    return figure


def cdf_figure(ranking: Ranking, line_style: LineStyles, quantiles: Mapping[str, Floats]) -> Figure:
    """`quantiles` holds each row's values at evenly spaced levels from 0 to 1."""
    figure, axes = style.new_axes(2.3)
    lines = []
    for index, row in enumerate(ranking.rows):
        values = quantiles[row.policy]
        levels, every = np.linspace(0, 1, len(values)), len(values) // 5
        marks = (index * 7 % every, every)
        lines += axes.plot(values, levels, markevery=marks, **line_style[row.policy])
    axes.axhline(0.95 if ranking.quantity.lower_is_better else 0.05, color="0.5", linewidth=0.6)
    axes.set(
        xlabel=style.label(ranking.quantity.heading), ylabel="Share of episodes below", ylim=(0, 1)
    )
    style.legend_below(figure, lines, [label(row) for row in ranking.rows])
    return figure


def speed_figure(ranking: Ranking, line_style: LineStyles) -> Figure:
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
    style.legend_below(figure, marks, [label(row) for row in ranking.rows])
    return figure


def learning_figure(histories: Mapping[str, list[dict[str, Any]]], quantity: Quantity) -> Figure:
    figure = Figure((style.COLUMN_INCHES, 3.1), layout="constrained")
    keys = [
        key for key in _CURVES if any(history[0][key] is not None for history in histories.values())
    ][:2]
    panels = figure.subplots(len(keys), sharex=True, squeeze=False)[:, 0]
    for axes, key in zip(panels, keys, strict=True):
        lines = []
        for name, history in histories.items():
            steps = [row["steps"] / 1e6 for row in history]
            values = np.array([row[key] for row in history], float)
            lines += axes.plot(steps, values, markevery=0.15, **line_styles.of(histories)[name])
        if key != "value":
            axes.axhline(1, color="0.4", linewidth=0.8)
        axes.set_ylabel(_CURVES[key] or style.label(quantity.heading, 24))
        axes.grid(True)
    panels[-1].set_xlabel("Training steps (millions)")
    style.legend_below(figure, lines, list(histories))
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
        rates = None if scenario.traffic_load else rates  # those of a placement are not the queues'
        if outcome is not None and outcome.active is not None:
            positions = np.where(outcome.active, outcome.positions, np.nan)
        draw_room(
            axes, scenario, devices, positions, rates, [style.short(n, 24) for n in names], clear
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


def sweep_figure(
    fields: Sequence[str], values: Sequence[Any], rankings: Sequence[Ranking], order: LineStyles
) -> Figure:
    """Each policy's mean against one axis of a sweep, with its interval as a band."""
    figure, axes = style.new_axes(2.4)
    axis = words.axis(fields)
    if axis.endswith("(Hz)"):
        axis, values = axis.replace("(Hz)", "(GHz)"), [value / 1e9 for value in values]
    if all(isinstance(value, int | float) for value in values):
        rankings = [rankings[i] for i in np.argsort(values)]
        x: Any = sorted(values)
        if len(x) <= 8 and min(np.diff(x), default=1) >= (x[-1] - x[0]) / 10:
            axes.set_xticks(x)
        elif all(isinstance(value, int) for value in x):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        x = range(len(values))
        axes.set_xticks(x, [words.value_text(value) for value in values])
    lines, names = [], []
    for name in order:
        rows, line_style = [ranking[name] for ranking in rankings], order[name]
        lines += axes.plot(x, [row.mean for row in rows], **line_style)
        low, high = np.array([row.mean_interval or (row.mean, row.mean) for row in rows]).T
        axes.fill_between(x, low, high, color=line_style["color"], alpha=0.1, linewidth=0)
        names.append(label(rows[0]))
    bounds = np.array([ranking.bound for ranking in rankings], float)
    if not np.isnan(bounds).all():
        lines += axes.plot(x, bounds, color="0.6", linewidth=2.5, zorder=1)
        names.append("bound")
    axes.set(xlabel=axis, ylabel=style.label(words.heading(each.quantity for each in rankings), 34))
    style.legend_below(figure, lines, names)
    return figure
