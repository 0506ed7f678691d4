"""What both ways of running a layer do with tensors."""

from collections.abc import Sequence
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
import torch
from numpy.typing import NDArray

from ._facts import Table

Doubles: TypeAlias = NDArray[np.float64]


def doubles(tensor: torch.Tensor) -> Doubles:
    # Apple's GPUs have no doubles, so the copy comes before the change of type.
    array: Doubles = tensor.detach().cpu().double().numpy()
    return array


def like(numbers: Doubles, tensor: torch.Tensor) -> torch.Tensor:
    """The `numbers` with the shape, the type and the device of a tensor."""
    return torch.from_numpy(numbers).reshape(tensor.shape).to(tensor.dtype).to(tensor.device)


def output(numbers: Doubles, inputs: Sequence[torch.Tensor]) -> torch.Tensor:
    """The `numbers` with the widest type of some floating-point inputs, on the device of the first."""
    dtype = reduce(torch.promote_types, {tensor.dtype for tensor in inputs} or {torch.get_default_dtype()})
    return torch.from_numpy(numbers).to(dtype).to(inputs[0].device if inputs else "cpu")


def is_floats(data: object) -> bool:
    return isinstance(data, torch.Tensor) and bool(data.is_floating_point())


def plain(data: object) -> object:
    """A tensor of one integer stands for that integer, as in `{"length": lengths[0]}`."""
    return data.item() if isinstance(data, torch.Tensor) and data.dim() == 0 else data


def refuse_hidden_gradients(tables: list[Table]) -> None:
    for name, _, rows in tables:
        if any(getattr(cell, "requires_grad", False) for row in rows for cell in row):
            raise TypeError(f"a tensor in the rows of {name} would get no gradient; give {name} as one tensor")


def first_order(gradients: list[torch.Tensor], sources: Sequence[torch.Tensor]) -> Sequence[torch.Tensor]:
    """Ties gradients to what they depend on, so that differentiating them is an error, and not silently zero."""
    tied: Sequence[torch.Tensor] = _FirstOrder.apply(gradients, *sources) if torch.is_grad_enabled() else gradients
    return tied


class _FirstOrder(torch.autograd.Function):
    @staticmethod
    def forward(_: Any, gradients: list[torch.Tensor], *sources: torch.Tensor) -> tuple[torch.Tensor, ...]:  # noqa: ANN401
        return tuple(gradients)

    @staticmethod
    def backward(_: object, *adjoints: torch.Tensor) -> None:
        raise RuntimeError("a chartwell layer has no second derivative; to learn from marginals, output their `$uses`")
