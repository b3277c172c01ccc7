"""What an expert inside the episode costs."""

from collections.abc import Iterator
from typing import Any

import gymnasium as gym

import baselines
from perf.environments import ONE_STEP, WIDTH, stepper
from perf.timing import Finding, side_by_side, unseen_layouts
from pinch_env import Scenario


def _vector(env_id: str, width: int) -> Any:
    return gym.make_vec(env_id, width, autoreset_mode="same-step")


def run() -> Iterator[Finding]:
    traffic = "PinchingUplinkTraffic-v0"
    wrapped = baselines.Regret(_vector(traffic, WIDTH), "anticipate")
    ours, plain = side_by_side(
        stepper(wrapped), stepper(_vector(traffic, WIDTH)), calls=120, rounds=5
    )
    what = "rate of traffic steps with anticipate inside, over that without"
    yield Finding(what, plain / ours, "≥", 0.25, f"{WIDTH / ours / 1e6:.2f} million steps/s")

    layouts = unseen_layouts(Scenario(), 512)
    ours, alone = side_by_side(
        stepper(baselines.Regret(_vector(ONE_STEP, len(layouts)), "search")),
        lambda: baselines.solve("search", Scenario(), layouts, jobs=1),
        rounds=15,
    )
    yield Finding("time of a step with search inside over search's own", ours / alone, "≤", 1.2)
