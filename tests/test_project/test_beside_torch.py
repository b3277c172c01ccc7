"""Users' settings of torch, and its ways to differentiate, give right numbers or an error."""

import functools

import numpy as np
import pytest
import torch
from conftest import DEVICES

import agents
from agents.shipped import SHIPPED
from pinch_bench import compare
from pinch_env import Scenario, differentiable, episode_keys
from pinch_env.presets import make_scenario
from pinch_env.scenario.tables import ACCESS

ROOMS = torch.tensor(DEVICES, dtype=torch.float64)


@pytest.mark.parametrize("objective", ["min", "sum"])
@pytest.mark.parametrize("access", sorted(ACCESS.built_in))
def test_a_hessian_is_right_or_an_error(access, objective):
    room = Scenario(
        n_antennas=1, n_waveguides=3, carrier_hz=1e9, access=access, objective=objective
    )
    score = functools.partial(differentiable.score, room, ROOMS)
    x = torch.tensor([5.0, 15, 26], dtype=torch.float64)
    if access == "sdma" or (access, objective) == ("oma", "min"):
        with pytest.raises(RuntimeError, match="first derivatives only"):
            torch.autograd.functional.hessian(score, x)
        return
    slopes = functools.partial(torch.autograd.functional.jacobian, score)
    steps = 1e-6 * torch.eye(3, dtype=torch.float64)
    expected = torch.stack([slopes(x + step) - slopes(x - step) for step in steps]) / 2e-6
    found = torch.autograd.functional.hessian(score, x)
    np.testing.assert_allclose(found, expected, atol=1e-5 * expected.abs().max())


@pytest.mark.parametrize("transform", [torch.func.grad, torch.func.vmap, torch.func.jacrev])
@pytest.mark.parametrize("access", ["oma", "tdma"])
def test_the_transforms_say_why_they_do_not_work(transform, access):
    def score(x):
        return differentiable.score(Scenario(access=access), ROOMS, x).sum()

    with pytest.raises(ValueError, match=r"torch\.func's grad, vmap"):
        transform(score)(torch.tensor([[5.0, 15, 26]], dtype=torch.float64))


@pytest.fixture
def float64():
    torch.set_default_dtype(torch.float64)
    yield
    torch.set_default_dtype(torch.float32)


@pytest.mark.parametrize("name", sorted(SHIPPED.keys() - {"channel-sum-rate"}))
def test_shipped_agents_ignore_the_default_dtype(name, request):
    def played():
        agent = agents.load(name)
        task = agent.task_for(agent.settings.scenario)
        return agent.actor(task)(task.reset(episode_keys(0, 2))[0])

    usual = played()
    request.getfixturevalue("float64")
    np.testing.assert_array_equal(played(), usual)
    assert torch.get_default_dtype() == torch.float64


@pytest.mark.usefixtures("float64")
def test_training_and_zips_ignore_the_default_dtype(tmp_path):
    agents.train(agents.Settings(network="mlp", steps=64, validation_episodes=2), tmp_path)
    results = compare({"run": tmp_path, "zip": tmp_path / "model.zip"}, episodes=2, jobs=1)
    assert (results.failures, results["zip"].mean > 0) == (0, True)


@pytest.mark.parametrize(
    "layer", [torch.nn.LayerNorm(35), torch.nn.GRU(35, 35), torch.nn.Identity()]
)
def test_delay_finds_any_float32_policy_inside_a_function(layer):
    last = torch.nn.Linear(35, 3)

    def policy(observations):
        hidden = layer(observations)
        return last(hidden[0] if isinstance(hidden, tuple) else hidden).tanh()

    room = make_scenario(preset="traffic", traffic_load=8)
    differentiable.delay(room, policy, episode_keys(0, 64), horizon=20).sum().backward()
    assert last.weight.grad.any()


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_a_time_limit_keeps_the_callers_mode(mode):
    weight = torch.ones(1, requires_grad=True)

    def policy(observation):
        return (torch.tensor(observation[::2]) * weight).numpy()

    with mode():
        results = compare({"mine": policy, "above": "above"}, episodes=3, jobs=1, time_limit=60)
    assert results["mine"].mean == pytest.approx(results["above"].mean, rel=1e-2)
