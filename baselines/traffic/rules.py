"""`still`, `static`, `maxweight` and `anticipate`: rules that need no model of the queues."""

from functools import partial

import numpy as np

from baselines import coherent
from baselines.kernels import traffic as kernel
from baselines.traffic import model
from pinch_env.checks import Floats, real_number, whole_number
from pinch_env.episodes import encoding
from pinch_env.episodes.effects.traffic import burst_rate
from pinch_env.episodes.encoding import traffic_encoding
from pinch_env.episodes.tasks import TrafficTask
from pinch_env.episodes.tasks.queueing import first_positions
from pinch_env.kernels.channel import gains_of
from pinch_env.physics import placement
from pinch_env.physics.access.scheme import capacity
from pinch_env.policy import Actor
from pinch_env.scenario import Scenario
from pinch_env.search.candidates import on_grids
from pinch_env.search.channel_evaluator import ChannelEvaluator
from pinch_env.search.coordinate_ascent import coordinate_ascent

STATIC = {"power": 0.05, "starts": 8}
MAXWEIGHT = {"exponent": 0.5, "softness": 0.0}
ANTICIPATE = {
    "lookahead": 2.79,
    "floor": 0.275,
    "exponent": 0.872,
    "softness": 0.0135,
    "fairness": 0.359,
}


def still(task: TrafficTask) -> Actor:
    """Never move."""
    return lambda observations: np.zeros((len(observations), task.scenario.n_positions), np.float32)


def static(
    scenario: Scenario,
    devices: Floats,
    *,
    power: float = STATIC["power"],
    starts: float = STATIC["starts"],
) -> Floats:
    """The placement with the least Σ r_m^−`power`, from the antennas' own start and some others."""
    power = real_number("power", power, 0.01, 20)
    starts = whole_number("starts", starts, 1, 1000)

    def merit(matrix: np.ndarray) -> Floats:
        return -(np.maximum(capacity(gains_of(matrix)), 1e-12) ** -power).sum(axis=-1)

    points = placement.spread(scenario, coherent.scatter(starts, scenario.n_positions))
    points[0] = first_positions(scenario)
    evaluator = ChannelEvaluator(scenario, devices, points, merit, coherent=True)
    candidates = on_grids(scenario, coherent.position_grids(scenario, devices, 12))
    x = coordinate_ascent(evaluator, candidates, sweeps=4)[evaluator.merits.argmax(), None]
    x = placement.project(scenario, x)
    rates = np.maximum(model.rates_and_slopes(scenario, devices[None], x)[0], 1e-12)
    moves = model.aligned(scenario, devices[None], x, 0 * x, rates ** (-power - 1), np.inf)
    return (x + moves)[0]


def _up_the_slope(
    task: TrafficTask, options: dict[str, float], observations: encoding.Singles
) -> encoding.Singles:
    """Return the actions of `anticipate`, whose docstring explains the `options`."""
    scenario = task.scenario
    seen = traffic_encoding.decode(task.scenario, observations)
    rates, slopes = model.rates_and_slopes(scenario, seen.devices, seen.positions)
    coming = options["lookahead"] * burst_rate(scenario) * seen.sending
    amounts = (seen.backlogs + coming + options["floor"]).ravel()
    logs = kernel.log_weights(amounts, rates.ravel(), options["exponent"], options["fairness"])
    weights = np.exp(logs).reshape(rates.shape)
    moves = task.reach * kernel.up_the_slope(weights, slopes, options["softness"])
    return task.actions_for(
        model.aligned(
            scenario, seen.devices, seen.positions, moves=moves, weights=weights, reach=task.reach
        )
    )


def anticipate(
    task: TrafficTask,
    *,
    lookahead: float = ANTICIPATE["lookahead"],
    floor: float = ANTICIPATE["floor"],
    exponent: float = ANTICIPATE["exponent"],
    softness: float = ANTICIPATE["softness"],
    fairness: float = ANTICIPATE["fairness"],
) -> Actor:
    """Each antenna moves up the slope of Σ w_m r_m.

    w_m is the backlog, plus `lookahead` seconds of an active source's arrivals and `floor` bit/Hz,
    to the power `exponent`, over r_m to the power `fairness`. An antenna slows down where
    its pulls cancel to within the share `softness`.
    """
    given = zip(ANTICIPATE, (lookahead, floor, exponent, softness, fairness), strict=True)
    return partial(
        _up_the_slope, task, {k: real_number(k, v, -10 * (k == "fairness"), 100) for k, v in given}
    )


def maxweight(
    task: TrafficTask,
    *,
    exponent: float = MAXWEIGHT["exponent"],
    softness: float = MAXWEIGHT["softness"],
) -> Actor:
    """Up the slope of Σ Q_m^`exponent` r_m: MaxWeight, which sees the backlogs alone."""
    exponent = real_number("exponent", exponent, 1e-3, 100)
    return anticipate(task, lookahead=0, floor=0, exponent=exponent, softness=softness, fairness=0)
