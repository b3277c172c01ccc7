"""The page of a comparison."""

import numpy as np
from matplotlib.figure import Figure

from pinch_bench.report import exports, figures, line_styles, style
from pinch_bench.report.page import Page
from pinch_bench.results import Results
from pinch_bench.running.experiment import BOUND, Cell
from pinch_bench.running.store import Store
from pinch_bench.statistics.ranking import rates_of, row_members
from pinch_env.episodes.scorers import goal_of
from pinch_env.physics.outcome import outcome_of

_WORST_LAYOUTS, _MOST_DRAWN = 3, 4


def _worst(store: Store, index: int) -> list[figures.Drawing]:
    """The episodes in which a policy fell furthest short of the bound, or else scored lowest."""
    experiment, cell = store.experiment, Cell(0, index)
    policy = experiment.contenders[index].policy
    rates, bounds = store.column(cell, "score"), store.column(Cell(0, BOUND), "score")
    quantity, has_bound = goal_of(experiment.scenarios[0]).quantity, not np.isnan(bounds).any()
    values = quantity.signed(np.array([rates, bounds]))
    by_ratio = has_bound and quantity.are_amounts(values) and not quantity.lower_is_better
    shares = rates / np.where(bounds > 0, bounds, 1) if by_ratio else rates - np.nan_to_num(bounds)
    drawings: list[figures.Drawing] = []
    for episode in np.argsort(shares, kind="stable")[:_WORST_LAYOUTS].tolist():
        chunk, row = divmod(episode, experiment.chunk_size)
        one, positions = (
            experiment.episodes.part(episode, episode + 1),
            store.get(cell, chunk)["positions"][row][None],
        )
        rooms = one.rooms(experiment.scenarios[0])
        for _ in range(rooms.scenario.scored_steps - 1):
            rooms.advance()
        title = f"Layout {style.short(str(one.labels()[0]), 14)}: "
        outcome, clear = None, True
        if store.get(cell, chunk)["error"][row]:
            title += "failed"
        else:
            scenario = rooms.scenario
            placed = np.isfinite(positions) if scenario.n_slots else positions
            outcome = outcome_of(
                scenario, rooms.channel(placed), placed, (), policy.task_for(scenario).allocation
            )
            clear = np.broadcast_to(
                rooms.clear(outcome.positions[None]), (1, scenario.n_devices, placed.size)
            )[0]  # type: ignore[assignment]
            title += quantity.text(values[0, episode], ".2f")
            if by_ratio:
                title += f", {100 * shares[episode]:.0f} % of the bound"
            elif has_bound:
                title += f", with the bound at {values[1, episode]:.2f}"
        names = one.layouts[0].names if one.layouts else ()
        drawings.append((title, rooms.scenario, rooms.later[0], outcome, names, clear))
    return drawings


def _drawn(store: Store, results: Results) -> list[int]:
    """The users' own policies and the reference come first; a row of seeds shows its first."""
    contenders, reference = store.experiment.contenders, results.rankings[0].reference
    firsts = {name: members[0] for name, members in row_members(store.experiment).items()}
    own = [i for i in firsts.values() if not contenders[i].is_baseline]
    chosen = dict.fromkeys([*own[: _MOST_DRAWN - 1], firsts[reference]])
    return [index for index in chosen if contenders[index].policy.is_placement]


def write(store: Store, results: Results) -> None:
    experiment, ranking = store.experiment, results.rankings[0]
    exports.write_layouts_csv(store, store.folder / "layouts.csv")
    line_style = line_styles.of_rows(experiment)
    levels = np.linspace(0, 1, 201)
    quantiles = {
        name: np.quantile(ranking.quantity.signed(rates_of(store, 0, members)), levels)
        for name, members in row_members(experiment).items()
    }
    histories = {
        each.name: each.agent.history
        for each in experiment.contenders
        if each.agent
        and each.agent.history
        and goal_of(each.agent.settings.scenario).quantity == ranking.quantity
    }

    def titled(figure: Figure) -> Figure:
        style.set_title(figure, results.setting())
        return figure

    page = Page(store.folder, "Comparison of policies", results)
    with style.journal():
        bound = (
            f" The mean bound is {ranking.quantity.text(ranking.bound, '.4g')}."
            if ranking.bound is not None
            else ""
        )
        page.section(
            "Ranking",
            f"Wins are episodes better than {ranking.reference}; a tie counts half.{bound}",
        )
        page.table("ranking", results.table(), results.numbers())
        page.figure(
            "ranking",
            titled(figures.ranking_figure(ranking, line_style)),
            "Mean against the reference. Crosses below a mark are single seeds.",
        )
        page.figure(
            "cdf",
            titled(figures.cdf_figure(ranking, line_style, quantiles)),
            f"Distribution of the {ranking.quantity.label.lower()}. The thin line marks the "
            "worst 5 %.",
        )
        page.figure(
            "speed",
            titled(figures.speed_figure(ranking, line_style)),
            f"Quality against time, in batches of up to {experiment.chunk_size} on one core."
            + " The dashed line is the bound." * bool(bound),
        )
        if histories:
            page.figure(
                "learning",
                figures.learning_figure(histories, ranking.quantity),
                "Learning curves, on validation layouts of each agent's own training scenario.",
            )
        if drawn := _drawn(store, results):
            moving = (
                " Moving devices are drawn at the last step."
                if experiment.scenarios[0].device_speed_mps
                else ""
            )
            page.section(
                "Worst layouts",
                f"Where a policy {'fell furthest short of the bound' if bound else 'did worst'}, "
                + (
                    "with the antennas at the last step."
                    if experiment.scenarios[0].traffic_load
                    else f"with all rates shown.{moving}"
                ),
            )
        for number, index in enumerate(drawn, 1):
            page.figure(
                f"worst-{number}",
                figures.rooms_figure(_worst(store, index)),
                f"The worst layouts of {experiment.contenders[index].name}.",
            )
    page.write()
