"""The page of a sweep."""

from collections.abc import Sequence

from pinch_bench.report import figures, line_styles, style, words
from pinch_bench.report.page import Page
from pinch_bench.results import Results
from pinch_bench.running.store import Store

_MOST_FIGURES = 24


def write(store: Store, results: Results, axis: Sequence[str]) -> None:
    """One figure along the `axis` fields for each setting of the other varied fields."""
    curves: dict[str, list[int]] = {}
    for index, point in enumerate(results.points):
        rest = words.point({name: value for name, value in point.items() if name not in axis})
        curves.setdefault(rest, []).append(index)
    page = Page(store.folder, "Sweep", results)
    cut = (
        f" The first {_MOST_FIGURES} of {len(curves)} figures are drawn."
        if len(curves) > _MOST_FIGURES
        else ""
    )
    page.section(
        "Curves",
        f"Mean {words.labels(each.quantity for each in results.rankings).lower()}, with its "
        f"interval as a band.{cut}",
    )
    with style.journal():
        drawn = {}
        for rest, indices in list(curves.items())[:_MOST_FIGURES]:
            drawn[rest] = figures.sweep_figure(
                axis,
                [results.points[index][axis[0]] for index in indices],
                [results.rankings[index] for index in indices],
                line_styles.of_rows(store.experiment),
            )
            style.set_title(drawn[rest], results.setting(indices[0], without=axis))
        for heading in {figure.axes[0].get_ylabel() for figure in drawn.values()}:
            style.share_scale(
                [f.axes[0] for f in drawn.values() if f.axes[0].get_ylabel() == heading]
            )
        for number, (rest, figure) in enumerate(drawn.items(), 1):
            caption = f"Against the {words.NAMES[axis[0]].words.lower()}"
            page.figure(f"sweep-{number}", figure, caption + (f", at {rest}." if rest else "."))
    page.section("Every point")
    page.table("ranking", results.table(), results.numbers())
    page.write()
