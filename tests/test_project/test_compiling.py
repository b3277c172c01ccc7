"""The kernels with and without a cache or a compiler."""

import os
import shutil

import pytest
from conftest import DEVICES, ROOT, python
from numpy.testing import assert_allclose


@pytest.mark.slow
def test_an_install_with_nowhere_to_cache_still_works(tmp_path):
    # Files stand where the cache folders would go, which stops even root.
    shutil.copytree(ROOT / "pinch_env", tmp_path / "pinch_env", ignore=lambda *_: ["__pycache__"])
    (tmp_path / "pinch_env/kernels/__pycache__").touch()
    (tmp_path / "home").touch()
    code = f"""
import pinch_env
print(pinch_env.evaluate(pinch_env.Scenario(), {DEVICES}, [5, 15, 26]).min_rate)
print(pinch_env.kernels.channel.gains.stats.cache_path)
"""
    rate, cache = python(code, cwd=tmp_path, env={"HOME": str(tmp_path / "home")}).split()
    assert (float(rate), cache) == (pytest.approx(2.938025121), "None")


@pytest.mark.slow
def test_freshly_compiled_and_cached_code_agree_to_the_bit(tmp_path):
    code = """
from baselines import search
from pinch_env import Scenario
from pinch_env.episodes import draws
rooms = draws.layouts(Scenario(), draws.episode_keys(0, 100))
print([search.place(Scenario(), devices).tolist() for devices in rooms])
"""
    fresh, cached = (python(code, env={"NUMBA_CACHE_DIR": str(tmp_path)}) for _ in range(2))
    assert list(tmp_path.rglob("*.nbc"))
    assert fresh == cached


@pytest.mark.slow
def test_everything_runs_with_numba_switched_off():
    code = f"""
import warnings
import gymnasium as gym, agents, baselines, pinch_env

warnings.simplefilter("error", RuntimeWarning)
two = {DEVICES[:2]}
for fields in ({{}}, {{"n_waveguides": 2, "access": "mmse", "blockage_per_m2": 0.01}}):
    env = gym.make("PinchingUplinkControl-v0", n_devices=2, n_antennas=2, **fields)
    agent = agents.load("generalist", env)
    print(env.step(agent.predict(env.reset(seed=0)[0])[0])[4]["score"])
room = pinch_env.Scenario(2, 2, position_error_m=0.02)
print(baselines.upper_bound(room, two, budget=3))
print(baselines.solve("above-trim", room, two).score)
print(baselines.solve("search", room, two, effort=0.1).score)
print(baselines.solve("robust", room, two, samples=16).score)
"""
    compiled, plain = (
        python(code, env=os.environ | {"NUMBA_DISABLE_JIT": off}).split() for off in "01"
    )
    assert_allclose(list(map(float, plain)), list(map(float, compiled)), rtol=1e-3)
