"""Learning curves over seeds, and the levels of the controls on the same validation episodes."""

from dataclasses import replace
from typing import Any

from pinch_bench.referee import episode
from pinch_bench.running.experiment import Experiment
from pinch_bench.statistics.ranking import Ranking, row_members
from pinch_env import draws
from pinch_env.episodes.rollout import score
from pinch_env.episodes.rooms import Rooms
from pinch_env.episodes.scorers import goal_of
from pinch_env.scenario import changed_fields

_MOST_SECONDS = 30.0  # for one level


def _levels(experiment: Experiment, ranking: Ranking, episodes: int) -> dict[str, float | None]:
    """Return the validation means of the controls and the reference, or None for a slow one."""
    scenario = experiment.scenarios[0]
    levels = dict[str, float | None]()
    keys = draws.episode_keys(0, episodes, split=draws.Split.VALIDATION)
    for name, (index, *_) in row_members(experiment).items():
        row = ranking[name]
        policy = experiment.contenders[index].policy
        if row.solver and (row.is_control or name == ranking.reference):
            levels[name] = None
            if row.seconds * scenario.scored_steps * episodes <= _MOST_SECONDS:
                placements = episode.play(policy, Rooms(scenario, keys), [[] for _ in keys])
                allocation = policy.task_for(scenario).allocation
                found = score(Rooms(scenario, keys), placements, allocation, policy.channel)
                levels[name] = ranking.quantity.signed(float(found.mean()))
    return levels


def curves(experiment: Experiment, ranking: Ranking) -> list[dict[str, Any]]:
    """A record for each set of agents that were validated alike, as `summary.json` keeps it.

    A record has the `heading` of the values, each row's `steps` and its seeds' `values`, the
    `fields` in which training departs from the comparison, and the `levels` where none does.
    """
    records: dict[str, dict[str, Any]] = {}
    compared = experiment.scenarios[0]
    for name, members in row_members(experiment).items():
        agents = [
            agent for i in members if (agent := experiment.contenders[i].agent) and agent.history
        ]
        if not agents or len({repr(replace(each.settings, seed=0)) for each in agents}) > 1:
            continue  # curves of different settings have no mean
        settings = agents[0].settings
        task = agents[0].settings.task()
        fields = sorted({*changed_fields(settings.scenario, compared), *settings.vary})
        if task.scored_steps not in (1, compared.scored_steps):
            fields.append("horizon")
        alike = repr((settings.scenarios, settings.validation_episodes, fields))
        if alike not in records:
            records[alike] = {
                "heading": goal_of(settings.scenarios[0]).quantity.heading,
                "episodes": settings.validation_episodes,
                "fields": fields,
                "levels": {}
                if fields
                else _levels(experiment, ranking, settings.validation_episodes),
                "rows": {},
            }
        common = min(len(agent.history) for agent in agents)  # a run may be unfinished
        records[alike]["rows"][name] = {
            "steps": [row["steps"] for row in agents[0].history[:common]],
            "values": [[row["value"] for row in agent.history[:common]] for agent in agents],
        }
    return sorted(records.values(), key=lambda record: bool(record["fields"]))
