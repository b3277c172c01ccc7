import numpy as np
import pinch_env


def fairness(rates):
    return np.log1p(rates).sum(axis=-1)


def dimmer(scenario, devices, positions, keys):
    return np.exp(-abs(devices[..., :1] - positions[:, None]) / 40)


pinch_env.register_objective("fairness", pinch_env.Objective(fairness, "Fairness"))
pinch_env.register_channel("dimmer", dimmer)
