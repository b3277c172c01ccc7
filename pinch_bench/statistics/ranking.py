"""From per-episode results to the rows of a ranking."""

import json
import os
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from pinch_bench.running.experiment import BOUND, Cell, Experiment
from pinch_bench.running.store import Store
from pinch_bench.statistics.intervals import Interval, mean_interval, ratio_interval
from pinch_env.checks import Floats, one_of
from pinch_env.physics.objectives import OBJECTIVES, Quantity

_TIE = 1e-6
_MOST_MESSAGES = 5


@dataclass(frozen=True)
class Row:
    """One policy, or several seeds of one agent, in one scenario.

    Intervals are 95 %. A failed episode counts as rate 0. None marks what is undefined.
    """

    policy: str
    members: list[str]
    is_control: bool
    mean: float
    mean_interval: Interval | None
    ratio: float | None
    """The mean over the reference's mean."""
    ratio_interval: Interval | None
    difference_interval: Interval | None
    win_rate: float
    """The share of episodes above the reference; a tie counts half."""
    share_of_bound: float | None
    fifth_percentile: float
    seconds: float
    """The mean time for a decision."""
    seed_means: list[float]
    failures: int
    messages: dict[str, int]
    """The commonest errors and solver notes, with their counts."""
    remarks: list[str] = field(default_factory=list)
    """What had to be assumed about the policy, and what to try if it always failed."""
    knows_truth: bool = False
    """It acts on more than an observation shows."""


@dataclass(frozen=True)
class Ranking:
    """The rows of one scenario, best first."""

    rows: list[Row]
    reference: str
    upper_bound: float | None
    """The mean over the episodes."""
    ratio_intervals: dict[str, dict[str, Interval | None]]
    """For any two rows, the paired interval of the first's mean over the second's."""
    objective: str = "min"
    quantity: Quantity = OBJECTIVES["min"].quantity
    """What the rows' values are."""

    def __getitem__(self, policy: str) -> Row:
        for row in self.rows:
            if policy == row.policy or policy in row.members:
                return row
        raise KeyError(policy)


def row_members(experiment: Experiment) -> dict[str, list[int]]:
    """The contenders behind each row. Runs that differ in nothing but their seed share one."""
    groups: dict[str, dict[int, int]] = {}
    for index, contender in enumerate(experiment.contenders):
        key, seed = str(index), 0
        if contender.agent:
            settings = contender.agent.settings
            seed, alike = settings.seed, json.dumps(settings.record() | {"seed": 0}, sort_keys=True)
            key = key if seed in groups.get(alike, ()) else alike
        groups.setdefault(key, {})[seed] = index
    rows: dict[str, list[int]] = {}
    for group in groups.values():
        names = [experiment.contenders[index].name for index in group.values()]
        name = names[0]
        if len(names) > 1:
            shared = os.path.commonprefix(names)  # noqa: RUF071  (names, not paths)
            stem = shared.removesuffix("seed").rstrip("-_ /=") or names[0]
            name = f"{stem} ({len(names)} seeds)"
        rows[name if name not in rows else ", ".join(names)] = list(group.values())
    return rows


def reference_of(experiment: Experiment, asked: str | None) -> str:
    """The row that the others are measured against: `sca` if it is there, else the first."""
    rows, contenders = row_members(experiment), experiment.contenders
    row_of = {contenders[index].name: name for name, members in rows.items() for index in members}
    if asked is not None:
        return row_of[one_of("reference", asked, row_of)]
    return row_of[next((each for each in contenders if each.identity == "sca"), contenders[0]).name]


def rates_of(store: Store, point: int, members: list[int]) -> Floats:
    """Scores, shape (members, episodes)."""
    return np.array([store.column(Cell(point, index), "score") for index in members])


def _tally(store: Store, point: int, members: list[int]) -> tuple[float, int, dict[str, int]]:
    seconds, failures, messages = 0.0, 0, Counter[str]()
    for arrays in (chunk for index in members for chunk in store.chunks(Cell(point, index))):
        seconds += float(arrays["seconds"].sum())
        failures += int((arrays["error"] != "").sum())
        for kind in ("error", "note"):
            for message in arrays[kind][arrays[kind] != ""].tolist():
                if message in messages or len(messages) < 1000:
                    messages[message] += 1
    return seconds, failures, dict(messages.most_common(_MOST_MESSAGES))


def rank(store: Store, point: int, reference: str) -> Ranking:
    experiment = store.experiment
    members_of = row_members(experiment)
    expert = rates_of(store, point, members_of[reference]).mean(axis=0)
    bound = float(store.column(Cell(point, BOUND), "score").mean())
    rows, by_episode = [], {}
    for name, members in members_of.items():
        rates = rates_of(store, point, members)
        names = [experiment.contenders[index].name for index in members]
        mean, means = float(rates.mean()), rates.mean(axis=0)
        seconds, failures, messages = _tally(store, point, members)
        by_episode[name], first = means, experiment.contenders[members[0]]
        remarks = first.policy.remarks(scenario := experiment.sized(experiment.scenarios[point]))
        if failures == rates.size and first.hint():
            remarks = [*remarks, f"It failed on every episode. {first.hint()}"]
        rows.append(
            Row(
                policy=name,
                members=names,
                is_control=name in experiment.controls,
                mean=mean,
                mean_interval=mean_interval(means, least=0.0),
                ratio=mean / float(expert.mean()) if expert.any() else None,
                ratio_interval=ratio_interval(means, expert),
                difference_interval=mean_interval(means - expert),
                win_rate=float((rates > expert + _TIE).mean() + (rates >= expert - _TIE).mean())
                / 2,
                share_of_bound=mean / bound if bound > 0 else None,
                fifth_percentile=float(np.percentile(rates, 5)),
                seconds=seconds / rates.size,
                seed_means=rates.mean(axis=1).tolist(),
                failures=failures,
                messages=messages,
                remarks=remarks,
                knows_truth=first.policy.knows_truth(scenario),
            )
        )
    rows.sort(key=lambda row: -row.mean)
    pairs = {
        name: {other: ratio_interval(means, below) for other, below in by_episode.items()}
        for name, means in by_episode.items()
    }
    return Ranking(
        rows,
        reference,
        None if np.isnan(bound) else bound,
        pairs,
        experiment.scenarios[point].objective,
        experiment.scenarios[point].goal.quantity,
    )
