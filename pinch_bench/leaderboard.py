"""The baselines and shipped agents that suit each preset, on its frozen test episodes."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from agents.shipped import BEST_ON_VALIDATION, SHIPPED, suited_to
from agents.storage import write_text
from baselines.controls import above_trim
from baselines.controls.tuning_cases import tuning_case
from baselines.table import SOLVERS, serves
from pinch_bench.comparison import compare
from pinch_bench.report.rankings import (
    CONTROL_NOTE,
    TRUTH_NOTE,
    is_unbound,
    numeric,
    percent,
    with_interval,
)
from pinch_bench.report.table import Table
from pinch_bench.report.words import listed
from pinch_bench.results import Results
from pinch_bench.statistics.ranking import Row
from pinch_env.physics.objectives import RATE_UNIT
from pinch_env.presets import make_scenario
from pinch_env.version import __version__

_CSV_VERSION = 1
_UNLISTED = ("array", "constant-weights")  # one needs options, and one comes with its agents
_OPTIMISERS = ("element-wise", "pso")
_MAIN = ("sca", "centred")
_QUEUE_RULES = ("anticipate", "mpc", "maxweight", "static", "still")
_OTHER_MPCS = (
    "long mpc=mpc:steps=70,futures=32,iterations=16,discount=0.98,size=0.7",
    "quick mpc=mpc:steps=30,futures=4,iterations=2",
)
# What scripts/tune_controls.py finds on validation episodes: at λ/2 apart, and at any spacing.
_BEST_ARRAYS = {"warehouse": ("array (x=15.5, axis=y)", "array (spacing=10)")}
_WITHOUT_ARRAYS = ("slots",)  # an array would get a radio chain for each slot
_BEST_KNOWN = "best-known"
_LONG_INDEX = "long index=index:effort=10"  # tuned for about as long as an agent trains
_OWN_RULES = {  # by kind, in place of the usual
    "traffic": (*_QUEUE_RULES, *_OTHER_MPCS, _BEST_KNOWN, "search", "centred"),
    "dynamic": ("index", "myopic", "rollout", "still", "centred", "conventional", _LONG_INDEX),
}
_CONTROLS = (
    "feedback", "gradient", "probe", "filter", "greedy", "mapper", "feature-sum", "explorer",
    "constant-weights",
    *_QUEUE_RULES, "long mpc", "quick mpc", "index", "long index",
)  # fmt: skip
_RIVALS = ("sca", "search", "robust", *(name for name in _CONTROLS if name != "gradient"))
_RIVALS += ("myopic", "rollout")
_LEFT_TO_THE_CSV = ("Of bound", "Short of bound", "Wins", "5th pct.", "95th pct.")
_KEPT_NOTES = ("FAILED", "ABOVE THE BOUND", "lower is better", "out of reach", "is infeasible")
_HEAD = """# Leaderboard

These are the mean values of release {version} on each [preset](scenario.md#presets)'s frozen test
episodes, in bit/s/Hz unless a row names another unit. `make leaderboard` writes this page, and a
report for each preset. [leaderboard.csv](leaderboard.csv) has every number of the rankings, with
the wins, percentiles, shares of the bound and the solvers' notes.

{overview}
"Best known" is a [long search that is told the truth](baselines.md#best-known), so "Open" is the
most that we know could be gained on the best policy. `age` and `battery` have no such search. Their
"Best known" is the best policy, and "Open" its lead over the best rule.
[The method](method.md) says how everything was tuned, and what was not blind to these episodes.

## How to read a preset's ranking

A ranking has the baselines that serve its preset. `element-wise` and `pso` sit out where devices
walk, since they would plan anew at every step, and `slots` has no arrays. `traffic` has
[its own rules](traffic.md#controls). `age` and `battery` have
[their own experts](in-time.md#the-experts), and `long index` is tuned ten times as long as `index`.

Brackets are [95 % intervals](rankings.md#what-the-numbers-mean), paired by episode. The bound does
not hold for the arrays or `per-slot`. The array with `chains` is the hybrid one that has the
pinching system's radio chains. `above-trim` is there twice: with the window of `PhaseTrim`, and
with its tuned one. Times are for one busy core, in batches, and for one step where time passes.

The second table sets the best agent, which is one training seed, against each other rival.
No agent was trained on `warehouse`, `noisy` or `crossed`. On `secrecy` and `isac`, the `channel-`
agents are `pinch train`'s default, and the `pretrained-` ones are plain MLPs with no help.

{controls}
"""


def _agents(preset: str) -> list[str]:
    """Return a preset's shipped agents: the best, and then those that were made for it."""
    scenario = make_scenario(preset=preset)
    own = f"pretrained-{preset}" if f"pretrained-{preset}" in SHIPPED else suited_to(scenario)
    first = ["pretrained"] if scenario.is_papers_system and scenario.sensing == "links" else []
    return list(dict.fromkeys([BEST_ON_VALIDATION[preset], own, *first]))


def _policies(preset: str) -> list[str]:
    """Return the names of the policies to rank on a preset. The first is the reference."""
    scenario = make_scenario(preset=preset)
    names = [name for name in SOLVERS if name not in _UNLISTED and serves(name, scenario)]
    names += _BEST_ARRAYS.get(preset, ())
    kind = scenario.kind.name
    if kind in _OWN_RULES:
        return [*_OWN_RULES[kind], *_agents(preset)]
    if kind in _WITHOUT_ARRAYS:
        placing = (n for n in names if n != "search" and not SOLVERS[n].not_a_placement)
        return ["search", *placing, *_agents(preset)]
    if scenario.scored_steps > 1:  # they would plan anew at every step, for hours
        names = [name for name in names if name not in _OPTIMISERS]
    elif scenario.n_antennas > 1:
        names.append(f"array (chains={scenario.n_waveguides})")
    # Gathering above one node is the simplest plan for its role.
    names += [f"above (device={m})" for m in range(len(scenario.roles))]
    tuned = f"above-trim (wavelengths={above_trim.TUNED[tuning_case(scenario)]})"
    return list(
        dict.fromkeys(["sca" if "sca" in names else "search", *names, *_agents(preset), tuned])
    )


def _overview_row(preset: str, results: Results) -> list[str]:
    """Return a preset's row of the page's first table."""
    ranking = results.rankings[0]
    rows = {row.policy: row for row in ranking.rows}  # best first

    def named(row: Row) -> str:
        return f"{row.mean:.3f} {row.policy.partition(' (')[0]}"

    placements = (row for row in rows.values() if not is_unbound(row))
    best = next(row for row in placements if row.policy != _BEST_KNOWN)
    quantity = ranking.quantity
    control = next(row for name, row in rows.items() if name in _CONTROLS)
    known = max(best.mean, rows.get(_BEST_KNOWN, best).mean, key=quantity.signed)
    beaten = best if _BEST_KNOWN in rows else control
    gain = abs(known - beaten.mean)
    if quantity.unit == RATE_UNIT:
        unit = ""
    elif quantity.lower_is_better:
        unit = f" ({quantity.unit}, lower is better)"
    else:
        unit = f" ({quantity.unit})"
    return [
        preset + unit,
        with_interval(ranking.bound, None),
        with_interval(known, None),
        percent(gain / beaten.mean)
        if ranking.by_ratio
        else f"{gain:.2f} {quantity.difference_unit}",
        named(best),
        named(rows[_agents(preset)[0]]),
        named(control),
        *(with_interval(rows[name].mean if name in rows else None, None) for name in _MAIN),
    ]


def _overview(found: dict[str, Results]) -> Table:
    header = [
        "Preset",
        "Bound",
        "Best known",
        "Open",
        "Best policy",
        "Best agent",
        "Best control †",
    ]
    return Table([*header, *_MAIN], [_overview_row(*each) for each in found.items()])


def _short_ranking(results: Results) -> Table:
    """Return a ranking with only the columns and the notes that the page shows."""
    table = results.table()
    shown = [not heading.startswith(_LEFT_TO_THE_CSV) for heading in table.header]
    header, *rows = ([*itertools.compress(row, shown)] for row in (table.header, *table.rows))
    notes = [note for note in table.notes if any(word in note for word in _KEPT_NOTES)]
    return Table(header, rows, notes=notes)


def _all_numbers(found: dict[str, Results]) -> Table:
    """Return every preset's `tables/ranking.csv` as one table."""
    points = [{"format_version": _CSV_VERSION, "preset": preset} for preset in found]
    return numeric(points, [results.rankings[0] for results in found.values()], "test")


def _section(preset: str, results: Results) -> str:
    """Return a preset's part of the page: its ranking, and its agent against each rival."""
    agent = _agents(preset)[0]
    names = [name for name in _RIVALS if name in results.rankings[0].ratio_intervals]
    by_ratio = results.rankings[0].by_ratio
    quantity = results.rankings[0].quantity
    found = {
        name: (results.ratio if by_ratio else results.difference)(agent, name) for name in names
    }
    arrays = {name: results.ratio("search", name) for name in _BEST_ARRAYS.get(preset, ())}
    others = [name for name in names if name != results.rankings[0].reference]
    rivals = Table(
        ["Ratio of" if by_ratio else "Difference of", *(f"to {name}" for name in others)],
        [[agent, *(with_interval(*found[name]) for name in others)]],
    )
    facts = f"{results.episodes} episodes, seed {results.seed}."
    leads = {
        name: quantity.signed(np.subtract(ends or np.nan, by_ratio))
        for name, (_, ends) in found.items()
    }
    if ahead := [name for name in names if np.max(leads[name]) < 0]:
        facts += f" The agent falls short of {listed([f'`{name}`' for name in ahead], 'and')}."
    if arrays:
        gains = [f"{with_interval(*each)} times `{name}`" for name, each in arrays.items()]
        facts += f" `search` earns {listed(gains, 'and')}, the best-placed arrays."
    tables = f"{_short_ranking(results).markdown()}\n{rivals.markdown()}"
    fold = f"<details>\n<summary>The ranking</summary>\n\n{tables}\n</details>\n"
    return f"\n## {preset}\n\n{facts}\n\n{fold}"


def make(presets: Sequence[str], out: Path, episodes: int | None = None, **running: Any) -> Path:
    """Write a comparison for each preset in a folder of its own, one Markdown page and its CSV."""
    policies = {preset: _policies(preset) for preset in presets}
    found = {
        preset: compare(names, preset=preset, episodes=episodes, out=out / preset, **running)
        for preset, names in policies.items()
    }
    page = _HEAD.format(
        version=__version__,
        overview=_overview(found).markdown(),
        controls=f"{CONTROL_NOTE}\n\n{TRUTH_NOTE}",
    )
    write_text(out / "leaderboard.csv", _all_numbers(found).csv())
    write_text(out / "leaderboard.md", page + "".join(_section(*each) for each in found.items()))
    return out / "leaderboard.md"
