"""Rankings as tables: one for reading, one of plain numbers."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from baselines.planners.fixed_arrays import left_out_in
from baselines.solvers import Array
from baselines.table import SOLVERS
from pinch_bench.report import words
from pinch_bench.report.table import Table, one_line
from pinch_bench.report.words import value_text
from pinch_bench.statistics.intervals import Interval
from pinch_bench.statistics.outage import Outage
from pinch_bench.statistics.ranking import AS_SEEN, Ranking, Row
from pinch_env.physics.objectives import RATE_UNIT, Quantity
from pinch_env.scenario import Scenario

Point = Mapping[str, Any]  # the varied fields and their values
CONTROL_NOTE = (
    "† No learning, with the help that an agent here gets: its start, its moves or trimming."
)
TRUTH_NOTE = "‡ Knows more than an observation shows, so it is no fair rival to the others."
INFEASIBLE_NOTE = (
    "An episode is infeasible if a scored placement broke a constraint. Such a placement counts "
    "with the problem's worst value."
)
QUANTITY_FIELDS = ("label", "unit", "lower_is_better")
_NONE = "–"


def with_interval(
    value: float | None, interval: Interval | None, digits: int = 3, plain: bool = False
) -> str:
    if value is None:
        return _NONE
    small = not plain and 0 < abs(value) < 10 ** (1 - digits)
    shown = [
        f"{each:.2e}" if small else f"{each:.{digits}f}" for each in (value, *(interval or ()))
    ]
    return shown[0] + (f" [{shown[1]}, {shown[2]}]" if interval else "")


def percent(share: float | None, digits: int = 1) -> str:
    return _NONE if share is None else f"{100 * share:.{digits}f} %"


def episodes(count: int) -> str:
    return "1 episode" if count == 1 else f"{count} episodes"


def label(row: Row) -> str:
    return row.policy + (" †" if row.is_control else "") + (" ‡" if row.knows_truth else "")


def _seeds(row: Row) -> str:
    means = (with_interval(mean, None) for mean in row.seed_means)
    return ", ".join(means) if len(row.members) > 1 else ""


def _worst_device(row: Row) -> str:
    return with_interval(row.worst_device, row.worst_device_interval)


def _milliseconds(seconds: float) -> str:
    return f"{1e3 * seconds:.0f}" if seconds >= 0.1 else f"{float(f'{1e3 * seconds:.2g}'):g}"


def _counted(ranking: Ranking) -> str:
    if ranking.quantity.unit == RATE_UNIT and not ranking.failure_value:
        text = "each counted as rate 0"
    else:
        text = f"each counted as {ranking.quantity.text(ranking.failure_value, '.4g')}"
    if ranking.failures_rank_last:
        text += ", the worst of silence and of what any policy earned. Policies that fail rank last"
    return text


def _comparisons(rankings: Sequence[Ranking]) -> dict[str, Any]:
    """The columns against the reference and the bound: ratios, differences, or both if need be."""
    reference = rankings[0].reference
    columns = dict[str, Any]()
    if any(each.by_ratio for each in rankings):
        columns[f"Ratio to {reference}"] = lambda row: with_interval(row.ratio, row.ratio_interval)
    if any(each.upper_bound is not None and each.by_ratio for each in rankings):
        columns["Of bound"] = lambda row: (
            percent(row.share_of_bound) + (" !" if row.above_bound else "")
        )
    if not all(each.by_ratio for each in rankings):
        units = {each.quantity.difference_unit for each in rankings}
        unit = units.pop() if len(units) == 1 else ""
        columns[Quantity(f"Difference to {reference}", unit).heading] = lambda row: with_interval(
            row.difference, row.difference_interval
        )
    if any(each.upper_bound is not None and not each.by_ratio for each in rankings):
        columns[Quantity("Short of bound", unit).heading] = lambda row: (
            with_interval(row.gap_to_bound, None) + (" !" if row.above_bound else "")
        )
    return columns


def _percentile(rankings: Sequence[Ranking]) -> str:
    names = {"95th pct." if each.quantity.lower_is_better else "5th pct." for each in rankings}
    return names.pop() if len(names) == 1 else "Worst 5 %"


def is_unbound(row: Row) -> bool:
    """Whether it is a reference scheme, for which the bound does not hold."""
    solver = SOLVERS.get(row.solver or row.policy)
    return bool(solver and solver.not_a_placement)


def is_array(row: Row) -> bool:
    return is_unbound(row) and isinstance(SOLVERS[row.solver or row.policy], Array)


def radio_chains(scenarios: Sequence[Scenario], array: Row | None = None) -> str:
    """Return such as "16 radio chains": an `array`'s, one an element, or else one a guide."""
    counts = {each.n_waveguides * (each.n_antennas if array else 1) for each in scenarios}
    if array and (given := array.chains or array.elements):
        counts = {given}
    count = str(counts.pop()) if len(counts) == 1 else "K·N" if array else "K"
    return f"{count} radio chain" + ("s" if count != "1" else "")


def flaws(row: Row) -> dict[str, int]:
    """How many of a row's episodes have a stand-in for a value, by the word for the cause."""
    counts = {"failed": row.failures, "capped": row.capped, "infeasible": row.infeasible}
    return {word: count for word, count in counts.items() if count}


def has_infeasible(rankings: Sequence[Ranking]) -> bool:
    """Whether some episode was infeasible or capped. Earlier releases kept no means without."""
    rows = (row for ranking in rankings for row in ranking.rows)
    return any((row.infeasible or row.capped) and row.feasible_share is not None for row in rows)


def left_out_remark(row: Row) -> str:
    """Return a fixed array's remark that it goes without a link factor, or ""."""
    return " ".join(text for text in row.remarks if left_out_in([text]))


def _of_left_out(rankings: Sequence[Ranking]) -> list[str]:
    """Return those remarks as notes, for a table that does not have all remarks."""
    rows = (row for ranking in rankings for row in ranking.rows)
    notes = (f"{row.policy}: {text}" for row in rows if (text := left_out_remark(row)))
    return list(dict.fromkeys(notes))


def legend_names(
    rows: Sequence[Row], scenarios: Sequence[Scenario], with_flaws: bool = False
) -> dict[str, str]:
    """Return each row's name for a figure, with an array's radio chains and perhaps its `flaws`."""
    names = {}
    for row in rows:
        details = [radio_chains(scenarios, row)] if is_array(row) else []
        if with_flaws:
            details += [f"{count} {word}" for word, count in flaws(row).items()]
        names[row.policy] = one_line(label(row)) + (f" ({', '.join(details)})" if details else "")
        if fields := left_out_in(row.remarks):
            names[row.policy] += f"\nwithout {fields.replace('channel', 'the custom channel')}"
    return names


def _failure_note(name: str, row: Row, ranking: Ranking) -> str:
    return f"{name} FAILED on {episodes(row.failures)}, {_counted(ranking)}."


def _name_at(row: Row, point: Point) -> str:
    return row.policy + (f" at {words.point(point)}" if point else "")


def _at_each_point(points: Sequence[Point], texts: Sequence[str]) -> list[str]:
    """Return each point's text as a note, or one note if all say the same."""
    if len(set(texts)) == 1:
        return list(filter(None, texts[:1]))
    pairs = zip(points, texts, strict=True)
    return [f"At {words.point(point)}: {text}" for point, text in pairs if text]


def _notes(
    points: Sequence[Point], rankings: Sequence[Ranking], scenarios: Sequence[Scenario]
) -> list[str]:
    """Return the notes below a ranking: its marks, caveats, failures and each row's remarks."""
    rows = [(p, each, row) for p, each in zip(points, rankings, strict=True) for row in each.rows]
    notes = [CONTROL_NOTE] if any(row.is_control for *_, row in rows) else []
    if any(row.knows_truth for *_, row in rows):
        notes.append(TRUTH_NOTE)
    unbound = sorted({row.policy for *_, row in rows if is_unbound(row)})
    if unbound and any(each.upper_bound is not None for each in rankings):
        names = words.listed(unbound, "or")
        notes.append(f"The bound holds for placements, and so not for {names}.")
    ours = radio_chains(scenarios)
    arrays = {row.policy: radio_chains(scenarios, row) for *_, row in rows if is_array(row)}
    if set(arrays.values()) - {ours}:
        theirs = [f"{name} has {chains}" for name, chains in arrays.items()]
        if len(set(arrays.values())) == 1:
            theirs = [f"A fixed array has {next(iter(arrays.values()))}"]
        notes.append(f"{', '.join(theirs)}, and the pinching antennas have {ours}.")
    for quantity in dict.fromkeys(each.quantity for each in rankings):
        lower = f"{quantity.label}: lower is better." if quantity.lower_is_better else ""
        notes += filter(None, [f"{lower} {quantity.note}".strip()])
    if any(len(row.members) > 1 for *_, row in rows) and rankings[0].covers_seeds:
        notes.append("A row of several seeds has intervals over both its seeds and the episodes.")
    if any(row.infeasible for *_, row in rows):
        notes.append(INFEASIBLE_NOTE)
    if has_infeasible(rankings):
        notes += _at_each_point(points, [each.feasible_caveat for each in rankings])
    notes += _at_each_point(points, [each.interval_caveat for each in rankings])
    for point, ranking, row in rows:
        name = _name_at(row, point)
        if row.failures:
            notes.append(_failure_note(name, row, ranking))
        if row.above_bound:
            notes.append(
                f"{name} is ABOVE THE BOUND on {episodes(row.above_bound)}, so the bound does not "
                "hold here. Check the ceiling of the access scheme."
            )
        notes += [f"{name}, {episodes(count)}: {text}" for text, count in row.messages.items()]
    counts = Counter((row.policy, remark) for *_, row in rows for remark in set(row.remarks))
    remarks = []
    for point, _, row in rows:
        for remark in row.remarks:
            holds_everywhere = counts[row.policy, remark] == len(points)
            name = row.policy if holds_everywhere else _name_at(row, point)
            remarks.append(remark if remark.startswith(AS_SEEN) else f"{name}: {remark}")
    return notes + list(dict.fromkeys(remarks))


def readable(
    points: Sequence[Point], rankings: Sequence[Ranking], scenarios: Sequence[Scenario]
) -> Table:
    """Return the rankings as a table for people, with intervals in brackets and notes below."""
    reference = rankings[0].reference
    rows = [row for each in rankings for row in each.rows]
    has_queues = any(row.worst_device is not None for row in rows)
    columns: dict[str, Any] = {
        "Policy": label,
        words.heading(each.quantity for each in rankings): lambda row: with_interval(
            row.mean, row.mean_interval
        ),
        **({"Worst device (s)": _worst_device} if has_queues else {}),
        **_comparisons(rankings),
        "Wins": lambda row: _NONE if row.policy == reference else percent(row.win_rate, 0),
        _percentile(rankings): lambda row: with_interval(row.fifth_percentile, None),
        "ms a decision": lambda row: _milliseconds(row.seconds),
    }
    if any(len(row.members) > 1 for row in rows):
        columns["Seeds' means"] = _seeds
    if any(row.failures for row in rows):
        columns["Failed"] = lambda row: str(row.failures)
    if any(row.capped for row in rows):
        columns["Capped"] = lambda row: str(row.capped)
    if any(row.infeasible_share is not None for row in rows):
        columns["Infeasible"] = lambda row: percent(row.infeasible_share)
    if has_infeasible(rankings):
        columns["Mean if feasible"] = lambda row: with_interval(
            row.mean_feasible, row.mean_feasible_interval
        )
        if any(row.ratio_feasible is not None for row in rows):
            columns["Ratio if both are"] = lambda row: with_interval(
                row.ratio_feasible, row.ratio_feasible_interval
            )
    body = [
        [*map(value_text, point.values()), *(cell(row) for cell in columns.values())]
        for point, ranking in zip(points, rankings, strict=True)
        for row in ranking.rows
    ]
    varied = [words.axis([name]) for name in points[0]]
    titles = [
        words.point(p) for p, ranking in zip(points, rankings, strict=True) for _ in ranking.rows
    ]
    return Table(
        header=[*varied, *columns],
        rows=body,
        text_columns=len(varied) + 1,
        notes=_notes(points, rankings, scenarios),
        point_columns=len(varied),
        titles=titles,
    )


def _numbers(row: Row, ranking: Ranking) -> dict[str, Any]:
    """Return one row of `tables/ranking.csv`, by column."""
    values: dict[str, Any] = {"policy": row.policy, "reference": ranking.reference}
    values |= {"mean": row.mean, "ratio": row.ratio}
    for name in ("mean", "ratio", "difference"):
        values[f"{name}_low"], values[f"{name}_high"] = getattr(row, f"{name}_interval") or (
            None,
            None,
        )
    plain = ("share_of_bound", "win_rate", "fifth_percentile", "seconds", "failures", "is_control")
    values |= {name: getattr(row, name) for name in plain}
    spread = {"seed_min": min(row.seed_means), "seed_max": max(row.seed_means)}
    values |= {"seeds": len(row.members)} | spread
    values["objective"] = ranking.objective
    later = ("knows_truth", "difference", "gap_to_bound", "above_bound", "worst_device")
    values |= {name: getattr(row, name) for name in later}
    values |= {name: getattr(ranking.quantity, name) for name in QUANTITY_FIELDS}
    messages = (f"{episodes(count)}: {text}." for text, count in row.messages.items())
    notes = filter(None, [*messages, *row.remarks, ranking.interval_caveat])
    return values | {
        "capped": row.capped,
        "infeasible_share": row.infeasible_share,
        "seed_means": " ".join(map(repr, row.seed_means)),
        "notes": " ".join(notes),
    }


def _of_feasible(row: Row) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name in ("feasible_share", "mean_feasible", "ratio_feasible"):
        low, high = getattr(row, f"{name}_interval") or (None, None)
        found |= {name: getattr(row, name), f"{name}_low": low, f"{name}_high": high}
    return found


def records(
    points: Sequence[Point], rankings: Sequence[Ranking], split: str
) -> list[dict[str, Any]]:
    return [
        {**point, **_numbers(row, ranking), "split": split, **_of_feasible(row)}
        for point, ranking in zip(points, rankings, strict=True)
        for row in ranking.rows
    ]


def numeric(points: Sequence[Point], rankings: Sequence[Ranking], split: str) -> Table:
    rows = records(points, rankings, split)
    cells = [["" if v is None else value_text(v) for v in record.values()] for record in rows]
    return Table(list(rows[0]), cells)


def by_point(
    points: Sequence[Point], rankings: Sequence[Ranking], scenarios: Sequence[Scenario], of: str
) -> Table:
    """Return a sweep with a row for each policy and a column for each point."""
    varied = [name for name in points[0] if any(each[name] != points[0][name] for each in points)]
    varied = varied or list(points[0])
    rows = [[each[row.policy] for each in rankings] for row in rankings[0].rows]

    def cell(row: Row) -> str:
        value = getattr(row, of)
        text = f"{value:.2g}" if of == "seconds" else with_interval(value, None)
        return text + ("*" if flaws(row) and of == "mean" else "")

    every = [row for own in rows for row in own]
    fields = words.listed([words.uncapitalised(words.axis([name])) for name in varied], "and")
    notes = [f"{words.shown(of, (each.quantity for each in rankings))}, by {fields}."]
    ends = [(getattr(row, of), getattr(row, f"{of}_interval", None)) for row in every]
    if widths := [max(mean - each[0], each[1] - mean) for mean, each in ends if each]:
        reach = float(f"{max(widths):.2g}")  # so that 540 is not written as 5.4e+02
        notes.append(f"No 95 % interval reaches further than {reach:g} from its value.")
    if of == "mean" and any(map(flaws, every)):
        notes.append("* Some episodes failed, were capped or were infeasible.")
    return Table(
        header=[
            "Policy",
            *(", ".join(value_text(each[name]) for name in varied) for each in points),
        ],
        rows=[[label(own[0]), *map(cell, own)] for own in rows],
        notes=notes + _notes(points, rankings, scenarios),
        is_one_piece=True,
    )


def outages(points: Sequence[Point], rankings: Sequence[Ranking], found: Sequence[Outage]) -> Table:
    """Return the outage probabilities as a table for people."""
    header = [*(words.axis([name]) for name in points[0]), "Policy", f"Rate ({RATE_UNIT})"]
    rows = [
        [
            *map(value_text, points[each.point].values()),
            label(rankings[each.point][each.policy]),
            value_text(each.rate),
            with_interval(each.probability, each.interval, 4, plain=True),
            with_interval(each.of_any_device, each.of_any_device_interval, 4, plain=True),
        ]
        for each in found
    ]
    titles = [words.point(points[each.point]) for each in found]
    varied = len(points[0])
    return Table(
        header=[*header, "Outage of a device", "Outage of any device"],
        rows=rows,
        text_columns=varied + 1,
        notes=[
            f"{_name_at(row, point)} has {word} episodes ({count}), each an outage of every device."
            for point, ranking in zip(points, rankings, strict=True)
            for row in ranking.rows
            for word, count in flaws(row).items()
            if word != "infeasible"  # its rates are real
        ]
        + _of_left_out(rankings),
        point_columns=varied,
        titles=titles,
    )


def numeric_outages(
    points: Sequence[Point], rankings: Sequence[Ranking], found: Sequence[Outage]
) -> Table:
    """Return the outage probabilities as a table of plain numbers."""
    header = [*points[0], "policy", "rate"]
    header += [name + end for name in ("outage", "any_device") for end in ("", "_low", "_high")]
    header += ["failures", "capped", "notes"]
    rows = (
        (
            *points[o.point].values(),
            o.policy,
            o.rate,
            o.probability,
            *o.interval,
            o.of_any_device,
            *o.of_any_device_interval,
            rankings[o.point][o.policy].failures,
            rankings[o.point][o.policy].capped,
            " ".join(rankings[o.point][o.policy].remarks),
        )
        for o in found
    )
    return Table(header, [list(map(value_text, row)) for row in rows])
