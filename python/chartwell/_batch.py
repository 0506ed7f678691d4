"""The arguments of a layer on a padded batch, checked and put in the engine's terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import torch

from ._facts import Facts, Schema, Table
from ._tensors import is_floats, plain, refuse_hidden_gradients

if TYPE_CHECKING:
    from ._core import _Tensor

Tensors: TypeAlias = Mapping[str, torch.Tensor]
Lengths: TypeAlias = Mapping[str, torch.Tensor | Sequence[int]]


@dataclass(frozen=True)
class Input:
    """A tensor that gives a predicate."""

    name: str
    tensor: torch.Tensor
    is_batched: bool
    lengths: list[int] | None = None

    def native(self) -> "_Tensor":
        # Apple's GPUs have no doubles, so the copy comes before the change of type.
        cells = self.tensor.detach().cpu()
        if cells.dtype == torch.bool:
            cells = cells.to(torch.uint8)
        elif not cells.is_floating_point():
            cells = cells.long()
        elif cells.dtype != torch.float64:
            cells = cells.float()
        return self.name, tuple(cells.shape), cells.contiguous().numpy().ravel(), self.is_batched, self.lengths


class Batch:
    """The tensors of one call, the tables that all examples share, and those of each example."""

    def __init__(self, schema: Schema, facts: Facts, batch: Tensors, lengths: Lengths) -> None:
        tensors = _tensors(batch)
        self.size = _size(tensors)
        cuts = _cuts(tensors, lengths, self.size)
        self.shared = schema.tables({key: plain(data) for key, data in facts.items() if not is_floats(data)})
        refuse_hidden_gradients(self.shared)
        self.own: list[list[Table]] = [[] for _ in range(self.size)]
        self.inputs: list[Input] = []
        for key, tensor in facts.items():
            if is_floats(tensor):
                _check_layout(key, tensor)
                self.inputs.append(Input(schema.predicate(key, [tensor.dim()])[0], tensor, False))
        for key, tensor in tensors.items():
            axes = tensor.dim() - 1
            # An example's one integer may be an argument, as in length(7).
            may_be_argument = axes == 0 and not tensor.is_floating_point()
            name, arity = schema.predicate(key, [0, 1] if may_be_argument else [axes])
            if arity == axes:
                self.inputs.append(Input(name, tensor, True, cuts.get(key)))
                continue
            for tables, argument in zip(self.own, tensor.tolist(), strict=True):
                tables.append((name, arity, [(argument,)]))


def _tensors(batch: Tensors) -> dict[str, torch.Tensor]:
    if not isinstance(batch, Mapping):
        raise TypeError(f"batch is a dict from predicates to their tensors, and not a {type(batch).__name__}")
    tensors = {}
    for key, data in batch.items():
        if not isinstance(data, torch.Tensor | np.ndarray):
            raise TypeError(f"{key} in batch is a {type(data).__name__}, and must be a tensor or a NumPy array")
        tensors[key] = torch.tensor(data.copy()) if isinstance(data, np.ndarray) else data
        _check_layout(key, tensors[key])
        if tensors[key].dim() == 0:
            raise ValueError(f"{key} in batch has no axes, and needs a first one for the example")
    return tensors


def _check_layout(key: str, tensor: torch.Tensor) -> None:
    if tensor.is_complex() or tensor.layout != torch.strided:
        raise TypeError(f"{key} is {tensor.dtype} and {tensor.layout}, and must be a dense tensor of real numbers")


def _size(tensors: Tensors) -> int:
    if not tensors:
        raise ValueError("batch has no tensors, and needs one whose first axis is the example")
    sizes = {key: len(tensor) for key, tensor in tensors.items()}
    if len(set(sizes.values())) > 1:
        given = ", ".join(f"{key} has {size}" for key, size in sizes.items())
        raise ValueError(f"the tensors in batch must have the same number of examples, but {given}")
    return min(sizes.values())


def _cuts(tensors: Tensors, lengths: Lengths, size: int) -> dict[str, list[int]]:
    if not isinstance(lengths, Mapping):
        raise TypeError(f"lengths is a dict from the keys of batch to lengths, and not a {type(lengths).__name__}")
    cuts = {}
    for key, given in lengths.items():
        if key not in tensors:
            raise ValueError(f"lengths has {key}, which is not in batch; that has {', '.join(tensors)}")
        if tensors[key].dim() < 2:
            raise ValueError(f"lengths cuts a second axis, but {key} has the shape {tuple(tensors[key].shape)}")
        cuts[key] = _checked_lengths(key, given, size, tensors[key].shape[1])
    return cuts


def _checked_lengths(key: str, given: Any, size: int, longest: int) -> list[int]:  # noqa: ANN401
    array = np.asarray(given.tolist() if isinstance(given, torch.Tensor) else given)
    if array.shape != (size,):
        raise ValueError(f"the lengths of {key} have the shape {array.shape}, and must be {size}, one for each example")
    if size and array.dtype.kind not in "iu":
        raise TypeError(f"the lengths of {key} are {array.dtype}, and must be integers")
    lengths: list[int] = array.tolist()
    for example, length in enumerate(lengths):
        if not 0 <= length <= longest:
            raise ValueError(f"the length of {key} in example {example} is {length}, and must be from 0 to {longest}")
    return lengths
