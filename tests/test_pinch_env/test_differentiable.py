"""The score on tensors, against `evaluate` and against finite differences."""

import dataclasses
import warnings

import numpy as np
import pytest
import torch
from conftest import DEVICES, layouts
from helpers import SCHEMES, systems
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pinch_env import Scenario, differentiable, evaluate
from pinch_env.kernels import gram as kernel
from pinch_env.physics import placement
from pinch_env.physics.access import gram


def batch(room, count, seed=0):
    unit = np.random.default_rng(seed).random((count, room.n_positions))
    return layouts(room, count, seed), placement.spread(room, unit)


@given(
    systems(),
    st.sampled_from([None, 0.3]),
    st.sampled_from(["optimal", "equal"]),
    st.integers(0, 99),
)
def test_it_agrees_with_evaluate(room, coupling, allocation, seed):
    room = dataclasses.replace(room, coupling=coupling)
    devices, positions = batch(room, 4, seed)
    positions = positions.reshape(4, room.n_waveguides, -1)[..., ::-1].reshape(4, -1).copy()
    found = differentiable.score(room, torch.tensor(devices), torch.tensor(positions), allocation)
    assert_allclose(
        found, evaluate(room, devices, positions, allocation).score, rtol=1e-9, atol=1e-10
    )


@pytest.mark.parametrize("objective", ["min", "sum"])
@pytest.mark.parametrize(
    ("access", "guides"), [*((each, 3) for each in SCHEMES), ("noma", 1), ("oma", 1)]
)
def test_gradcheck_and_the_inputs_device(access, guides, objective):
    effects = {"waveguide_loss_db_per_m": 0.1, "coupling": 0.4}
    room = Scenario(3, 2, n_waveguides=guides, access=access, objective=objective, **effects)
    inputs = [torch.tensor(each, requires_grad=True) for each in batch(room, 2)]
    assert torch.autograd.gradcheck(
        lambda *each: differentiable.score(room, *each), inputs, eps=1e-7
    )
    found = differentiable.score(room, *(each.to("meta") for each in inputs))
    assert (found.device.type, found.shape, found.dtype) == ("meta", (2,), torch.float64)


@pytest.mark.parametrize("access", SCHEMES)
def test_two_devices_in_one_place_have_finite_gradients(access):
    room = Scenario(2, 1, n_waveguides=2, access=access)
    positions = torch.tensor([5.0, 9.0], dtype=torch.float64, requires_grad=True)
    found = differentiable.score(room, torch.tensor([[4.0, 1.0]] * 2).double(), positions)
    found.backward()
    assert found.item() == pytest.approx(evaluate(room, [[4, 1]] * 2, [5, 9]).score, abs=1e-9)
    assert positions.grad.isfinite().all()


@pytest.mark.parametrize("ridge", [0.0, 1.0])
def test_the_gram_kernel_is_the_plain_formula(ridge):
    matrix = np.random.default_rng(0).normal(size=(70, 4, 3, 2)) @ [1, 1j]
    assert_allclose(kernel.factorise(matrix, ridge), gram.plainly(matrix, ridge), rtol=1e-10)


def test_float32_warns_only_where_it_is_too_coarse():
    devices, positions = torch.tensor(DEVICES), torch.tensor([5.0, 15, 26])
    with pytest.warns(UserWarning, match="float32 is too coarse"):
        assert differentiable.score(Scenario(), devices, positions).dtype == torch.float32
    with warnings.catch_warnings(action="error"):
        for room in (Scenario(carrier_hz=1e9), Scenario(n_antennas=1, n_waveguides=3)):
            found = differentiable.score(room, devices, positions).item()
            assert found == pytest.approx(evaluate(room, DEVICES, [5, 15, 26]).score, rel=1e-4)


def test_bad_input():
    devices, positions = torch.tensor(DEVICES).double(), torch.tensor([5.0, 15, 26]).double()
    for room, arguments, message in [
        (Scenario(objective="efficiency"), (devices, positions), "objective='efficiency'"),
        (Scenario(n_slots=3), (devices, positions), "n_slots=3"),
        (Scenario(), (DEVICES, positions), "must be torch tensors"),
        (Scenario(), (devices, positions[:2]), r"positions must have shape \(..., 3\)"),
        (Scenario(), (devices, positions * torch.nan), "positions must be finite"),
        (Scenario(), (devices.half(), positions), "float32 or float64"),
    ]:
        with pytest.raises(ValueError, match=message):
            differentiable.score(room, *arguments)
    with pytest.warns(UserWarning, match="too close or off their guides"):
        differentiable.score(Scenario(), devices, positions * 0)
