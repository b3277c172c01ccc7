"""The page of a sweep."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from pinch_bench.report import curves, line_styles, rankings, style, words
from pinch_bench.report.page import Page
from pinch_bench.report.sweep_axes import SweepAxes
from pinch_bench.results import Results
from pinch_bench.running.stored_episodes import StoredEpisodes
from pinch_env.physics.objectives import RATE_UNIT

_MOST_FIGURES = 24
Estimates = Callable[[int, str], curves.Estimate]  # of a policy at a point


class _Figures:
    """Draws a figure for each setting of the fields that are neither on the axis nor overlaid."""

    def __init__(
        self, page: Page, results: Results, axes: SweepAxes, line_style: Mapping[str, Any]
    ) -> None:
        self._page = page
        self._results = results
        self._axes = axes
        self._line_style = line_style
        self.all = axes.figures(results.points)
        is_usual = axes.along[0] == next(iter(results.points[0]))
        self._suffix = "" if is_usual else f"-along-{axes.along[0]}"
        self._suffix += "".join(f"-by-{name}" for name in axes.overlaid)

    def _one(self, indices: list[list[int]], of: Estimates, heading: str) -> Figure:
        """Without a `heading` it is of the objective's values, and has the bound."""
        results = self._results
        axes = self._axes
        every = [index for own in indices for index in own]
        families = [
            curves.Family(
                words.point({name: results.points[own[0]][name] for name in axes.overlaid}),
                {name: [of(index, name) for index in own] for name in self._line_style},
                [None if heading else results.rankings[index].bound for index in own],
                {
                    name: [rankings.flaws(results.rankings[index][name]) for index in own]
                    for name in self._line_style
                },
            )
            for own in indices
        ]
        rows = results.rankings[0].rows
        rooms = [results.scenarios[index] for index in every]
        covers = f" on pinching, {rankings.radio_chains(rooms, of_array=False)}"
        figure = curves.figure_of(
            axes.along,
            [results.points[index][axes.along[0]] for index in indices[0]],
            families,
            self._line_style,
            rankings.legend_names(rows, rooms),
            heading or words.heading(results.rankings[index].quantity for index in every),
            "bound" + covers * any(map(rankings.is_unbound, rows)),
            logarithmic=bool(heading),
        )
        if axes.along[0] in results.idle_fields:
            figure.axes[0].set_xlabel(f"{figure.axes[0].get_xlabel()}, which has no effect here")
        style.set_title(figure, results.setting(every[0], without=[*axes.along, *axes.overlaid]))
        return figure

    def add(self, stem: str, of: Estimates, heading: str = "") -> None:
        drawn = [self._one(indices, of, heading) for indices in self.all[:_MOST_FIGURES]]
        for label in {figure.axes[0].get_ylabel() for figure in drawn}:
            style.share_scale([f.axes[0] for f in drawn if f.axes[0].get_ylabel() == label])
        shown = (*self._axes.along, *self._axes.overlaid)
        for number, (figure, indices) in enumerate(zip(drawn, self.all, strict=False), 1):
            point = self._results.points[indices[0][0]]
            rest = words.point({name: value for name, value in point.items() if name not in shown})
            caption = f"Against the {words.name_of(shown[0]).words.lower()}"
            self._page.figure(
                f"{stem}{self._suffix}-{number}",
                figure,
                caption + (f", at {rest}." if rest else "."),
            )


def write(folder: Path, stored: StoredEpisodes, results: Results, axes: SweepAxes) -> None:
    """Write a sweep's figures, tables and page."""
    page = Page(folder, "Sweep", results)
    every = results.rankings
    figures = _Figures(
        page, results, axes, line_styles.of_rows(every[0].rows, stored.settings["policies"])
    )
    count = len(figures.all)
    cut = (
        f" The first {_MOST_FIGURES} of {count} figures are drawn." if count > _MOST_FIGURES else ""
    )
    what = words.labels(each.quantity for each in every).lower().removeprefix("mean ")
    page.section("Curves", f"Mean {what}, with its interval as a band or a bar.{cut}")
    outages = {(o.rate, o.point, o.policy): (o.probability, o.interval) for o in results.outages}
    with style.journal():
        figures.add("sweep", lambda i, name: (every[i][name].mean, every[i][name].mean_interval))
        if outages:
            page.outage_section(
                " Where none was seen, an arrow hangs from the interval's upper end."
            )
        for rate in dict.fromkeys(each.rate for each in results.outages):
            heading = f"Outage probability at {rate:g} {RATE_UNIT}"
            figures.add(f"outage-at-{rate:g}", lambda i, name, r=rate: outages[r, i, name], heading)  # type: ignore[misc]
    page.section("Every point")
    page.table("ranking", results.table(), results.numbers())
    page.write()
