import numpy as np
import pinch_env

LIMITS = {"floor": 0.01}
WEIGHTS = np.array([1.0, 0.5])
SURFACE = [[15, 5, 1.5]]


def rates(state):
    heard = abs(state.channel.mT @ state.variables["beams"]) ** 2
    own = np.einsum("bmm->bm", heard)
    return np.log2(1 + own / (1 + heard.sum(-1) - own))


def value(state):
    first = np.take_along_axis(rates(state), state.variables["first"][:, None], 1)[:, 0]
    echo = abs(state.links_to(SURFACE).sum((1, 2))) * state.variables["lit"]
    return rates(state) @ WEIGHTS + first + echo / 100


problem = pinch_env.Problem(
    value,
    "Weighted rate",
    parameters={"scale": 1.0},
    constraints={"floor": lambda s: rates(s) - s.parameters["scale"] * LIMITS["floor"]},
    variables=lambda scenario: {
        "beams": pinch_env.Beams((scenario.n_waveguides, scenario.n_devices)),
        "first": pinch_env.Choice(scenario.n_devices),
        "lit": pinch_env.Binary(),
    },
)
pinch_env.register_objective("weighted", problem)
