"""Giving a batch exactly the actions that a user's own loop gets, one observation at a time.

A matrix product rounds differently for one row than for many, and fringes magnify the last bits.
"""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial

import torch
from torch import Tensor, nn

Product = Callable[[nn.Linear, Tensor], Tensor]


def _in_a_loop(layer: nn.Linear, rows: Tensor) -> Tensor:
    weight = layer.weight
    bias = layer.bias
    return torch.cat([nn.functional.linear(row, weight, bias) for row in rows.split(1)])


def _as_a_stack(layer: nn.Linear, rows: Tensor) -> Tensor:
    """One product for each row, in one call. For large layers it rounds as the loop does."""
    weights = layer.weight.T.expand(len(rows), -1, -1)
    return torch.baddbmm(layer.bias, rows[:, None], weights)[:, 0]


def _quickest_exact(layer: nn.Linear, count: int) -> Product:
    """Find by trial the quickest product that rounds as single rows do.

    Which routine torch picks depends on the sizes and on the processor.
    """
    generator = torch.Generator().manual_seed(0)
    rows = torch.randn(count, layer.in_features, generator=generator).to(layer.weight)
    with torch.no_grad():
        if layer.bias is not None and torch.equal(
            _as_a_stack(layer, rows), _in_a_loop(layer, rows)
        ):
            return _as_a_stack
    return _in_a_loop


def _redo(
    product: Product, count: int, layer: nn.Linear, inputs: tuple[Tensor], output: Tensor
) -> Tensor:
    (rows,) = inputs
    if len(rows) != count:  # its first axis is not the episodes'
        return output
    return product(layer, rows) if rows.ndim == 2 else _in_a_loop(layer, rows)


@contextlib.contextmanager
def rounding_as_alone(model: nn.Module, count: int) -> Iterator[None]:
    """Within the block, the model's linear layers round `count` rows as they round each alone."""
    with contextlib.ExitStack() as hooks:
        for layer in model.modules():
            if type(layer) is nn.Linear:
                hook = partial(_redo, _quickest_exact(layer, count), count)
                hooks.enter_context(layer.register_forward_hook(hook, prepend=True))
        yield
