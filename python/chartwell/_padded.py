"""A layer on a padded batch: one plan, which runs each example at its own size."""

import math
import pickle
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from . import _core
from ._batch import Batch, Input
from ._facts import Table
from ._job import Job, Rules
from ._tensors import Doubles, doubles, first_order, like, output
from ._training import Model


class Binding:
    """The program, bound to the shared tables of the last call. A copy or a pickle of it is empty."""

    def __init__(self) -> None:
        self._last: tuple[bytes, _core.Bound] | None = None

    def __reduce__(self) -> tuple[type["Binding"], tuple[()]]:
        return Binding, ()

    def to(self, rules: Rules, model: Model | None, tables: list[Table]) -> _core.Bound:
        key = pickle.dumps(tables)
        last = self._last
        if last is None or last[0] != key:
            last = self._last = key, Job(rules, tables, model, threads=torch.get_num_threads()).native().bind()
        return last[1]


def outputs(bound: _core.Bound, batch: Batch, patterns: list[str], missing: float | None) -> tuple[torch.Tensor, ...]:
    call = _Call(bound, batch, patterns, missing)
    results: tuple[torch.Tensor, ...] = _Padded.apply(call, *call.tensors)
    return results


class _Call:
    """One batch, from its forward pass to its backward one."""

    def __init__(self, bound: _core.Bound, batch: Batch, patterns: list[str], missing: float | None) -> None:
        self.size = batch.size
        self.patterns = patterns
        self.missing = missing
        self.inputs = {at: given for at, given in enumerate(batch.inputs) if given.tensor.is_floating_point()}
        self.tensors = [given.tensor for given in self.inputs.values()]
        natives = [given.native() for given in batch.inputs]
        self.native = _core.Padded(bound, batch.own, natives, torch.get_num_threads())
        # The gradient of one number is the same for any weight but for a factor, so one pass gives it with the value.
        is_one_number = len(patterns) == 1 and "(" not in patterns[0]
        self.is_fused = is_one_number and torch.is_grad_enabled() and any(t.requires_grad for t in self.tensors)
        self.slopes: _core.Slopes | None = None
        self.are_missing: list[NDArray[np.bool_]] = []
        """For each output, the cells that have no gradient."""

    def values(self) -> tuple[torch.Tensor, ...]:
        arrays = [self._fused_values()] if self.is_fused else self._plain_values()
        return tuple(output(array, self.tensors) for array in arrays)

    def _fused_values(self) -> Doubles:
        [pattern] = self.patterns
        self.slopes = self.native.slopes([self._weights(pattern, np.ones(self.size))])
        values = self.slopes.values()
        lacking = [example for example, value in enumerate(values) if value is None]
        return self._filled(pattern, np.array([value or 0.0 for value in values], dtype=np.float64), lacking)

    def _plain_values(self) -> list[Doubles]:
        arrays = []
        for pattern, (shape, cells, lacking) in zip(self.patterns, self.native.values(self.patterns), strict=True):
            arrays.append(self._filled(pattern, np.frombuffer(cells).reshape(self.size, *shape), lacking))
        return arrays

    def _filled(self, pattern: str, array: Doubles, lacking: list[int]) -> Doubles:
        if lacking:
            if self.missing is None:
                raise ValueError(f"{pattern} has no value in example {lacking[0]}; `missing=` gives it one")
            array[lacking] = self.missing
        # A loss that comes out as an infinite `missing` is that of an impossible example too.
        is_infinite = self.missing is not None and math.isinf(self.missing)
        is_missing = array == self.missing if is_infinite else np.zeros(array.shape, dtype=np.bool_)
        is_missing[lacking] = True
        self.are_missing.append(is_missing)
        return array

    def _weights(self, pattern: str, weights: Doubles) -> "tuple[str, _core._Tensor]":
        return pattern, (f"the gradient of {pattern}", weights.shape, weights.ravel(), True, None)

    def gradients(self, adjoints: Sequence[torch.Tensor | None]) -> list[torch.Tensor]:
        weights = {}
        for position, adjoint in enumerate(adjoints):
            if adjoint is not None:
                weights[position] = np.where(self.are_missing[position], 0.0, doubles(adjoint))
        if not weights:
            return [torch.zeros_like(tensor) for tensor in self.tensors]
        if self.slopes is not None:
            slopes = self.slopes
            factors = weights[0].tolist()
        else:
            slopes = self.native.slopes([self._weights(self.patterns[at], own) for at, own in weights.items()])
            factors = [1.0] * self.size
        return [self._gradient(slopes, position, given, factors) for position, given in self.inputs.items()]

    def _gradient(self, slopes: _core.Slopes, position: int, given: Input, factors: list[float]) -> torch.Tensor:
        tensor = given.tensor
        if not tensor.requires_grad:
            return tensor.new_zeros(()).expand_as(tensor)
        stride = math.prod(tensor.shape[1:]) if given.is_batched else 0
        return like(np.frombuffer(slopes.total(position, given.name, factors, tensor.numel(), stride)), tensor)


class _Padded(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, call: _Call, *tensors: torch.Tensor) -> tuple[torch.Tensor, ...]:  # noqa: ANN401
        context.call = call
        # An output that the loss does not use is left out of the backward pass.
        context.set_materialize_grads(False)
        return call.values()

    @staticmethod
    def backward(context: Any, *adjoints: torch.Tensor | None) -> tuple[torch.Tensor | None, ...]:  # noqa: ANN401
        sources = [adjoint for adjoint in adjoints if adjoint is not None] + context.call.tensors
        return None, *first_order(context.call.gradients(adjoints), sources)
