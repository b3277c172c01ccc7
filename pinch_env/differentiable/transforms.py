"""Refusing the transforms of `torch.func`, under which a tensor hides its numbers."""

from torch import Tensor


def check_has_numbers(what: str, *tensors: Tensor) -> None:
    """Raise a ValueError that says why `what` does not work under `torch.func`."""
    for tensor in tensors:
        try:
            if not tensor.is_meta:
                tensor.numpy(force=True)
        except RuntimeError:
            raise ValueError(
                f"{what} checks and solves on the tensors' numbers, which torch.func's grad, vmap "
                "and jacrev hide. Pass the whole batch, and take torch.autograd.grad of the sum: "
                "that has each row's own gradient"
            ) from None
