import numpy as np
import pinch_env


def rates(state):
    heard = abs(state.channel.mT @ state.variables["beams"]) ** 2
    own = np.einsum("bmm->bm", heard)
    return state.variables["shares"] * np.log2(1 + own / (1 + heard.sum(-1) - own))


def variables(scenario):
    return {
        "beams": pinch_env.Beams((scenario.n_waveguides, scenario.n_devices)),
        "shares": pinch_env.Simplex(scenario.n_devices),
        "spare": pinch_env.Interval(0, 2),
    }


problem = pinch_env.Problem(
    lambda state: rates(state)[:, 0] + state.variables["spare"],
    "First rate",
    parameters={"floor": 0.01},
    constraints={"floor": lambda state: rates(state)[:, 1:] - state.parameters["floor"]},
    variables=variables,
)
pinch_env.register_objective("stored", problem)
