"""Benchmark a solver of your own. Usage: python benchmark_your_policy.py [FOLDER]"""

import sys

import numpy as np

import pinch_bench
import pinch_env


def best_of_1000(scenario: pinch_env.Scenario, devices: np.ndarray) -> np.ndarray:
    """Try a thousand placements near the devices, and keep the best."""
    rng = np.random.default_rng(0)
    near = np.resize(devices[:, 0], scenario.n_antennas)
    tries = pinch_env.project(scenario, rng.normal(near, 0.1, (1000, scenario.n_antennas)))
    return tries[pinch_env.evaluate(scenario, devices, tries).min_rate.argmax()]


if __name__ == "__main__":
    out = sys.argv[1] if len(sys.argv) > 1 else None  # a folder gets the full report
    print(pinch_bench.compare([best_of_1000, "sca", "search"], episodes=50, out=out))
