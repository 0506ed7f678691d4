"""Any program as a differentiable function of tensors."""

import pickle
import threading
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate, chain, product
from typing import Any, TypeAlias

import numpy as np
import torch
from numpy.typing import NDArray

from . import _core
from ._facts import Facts, Table
from ._job import Job
from ._program import Program
from ._results import layout
from ._training import Model

__all__ = ["Layer"]

_Doubles: TypeAlias = NDArray[np.float64]


@dataclass(frozen=True)
class _Given:
    """Facts, split into the tensors that are differentiated and the rest."""

    keys: list[str]
    tensors: list[torch.Tensor]
    numbers: list[bytes]
    tables: list[Table]
    shape: tuple[object, ...]
    """All that a circuit depends on."""


@dataclass(frozen=True)
class _Circuit:
    recorded: _core.Recorded
    shape: tuple[int, ...]
    indexes: list[tuple[int, ...]]
    """Where each of the recorded outputs is in the result."""


class Layer(torch.nn.Module):
    """A program as a function from its facts to the items that match `output`.

    Each floating-point tensor among the facts gives a predicate, whose arguments are its indexes, and gets a
    gradient. The result is a tensor that the output's arguments index, with zero for an item that has no value.

    A circuit is recorded the first time that tensors of some shapes come with some other facts, and the `cache`
    most recent are kept. The arithmetic is in double precision, on the CPU.
    """

    def __init__(
        self, program: Program | str, output: str = "goal", *, model: Model | None = None, cache: int = 256
    ) -> None:
        super().__init__()
        self.program = program if isinstance(program, Program) else Program(program)
        self.output = output
        self._model = model
        self._cache = _Cache(cache)

    @property
    def recordings(self) -> int:
        """How many circuits it has recorded. This grows for as long as they are not being reused."""
        return self._cache.misses

    def extra_repr(self) -> str:
        return f"{', '.join(self.program.inputs)} -> {self.output}"

    def forward(self, facts: Facts | None = None, examples: Sequence[Facts] | None = None) -> torch.Tensor:
        """With `examples`, whose tensors may differ in size, the results are stacked, and padded with zeros."""
        shared = self._given(facts or {})
        batch = [self._given(example) for example in ([{}] if examples is None else examples)]
        circuits = [self._circuit(shared, example) for example in batch]
        call = _Call(shared, batch, circuits)
        result: torch.Tensor = _Replay.apply(call, *call.tensors)
        return result[0] if examples is None else result

    def _given(self, facts: Facts) -> _Given:
        keys = [key for key, data in facts.items() if isinstance(data, torch.Tensor) and data.is_floating_point()]
        tensors = [facts[key] for key in keys]
        tables = self.program._rules.schema.tables(
            {key: _plain(data) for key, data in facts.items() if key not in keys}
        )
        numbers = [_doubles(tensor).tobytes() for tensor in tensors]
        return _Given(keys, tensors, numbers, tables, (*keys, *(t.shape for t in tensors), pickle.dumps(tables)))

    def _circuit(self, shared: _Given, own: _Given) -> _Circuit:
        key = (shared.shape, own.shape)
        circuit = self._cache.get(key)
        if circuit is None:
            circuit = self._record(shared, own)
            if circuit.recorded.is_reusable():
                self._cache.put(key, circuit)
        return circuit

    def _record(self, shared: _Given, own: _Given) -> _Circuit:
        for name, _, rows in shared.tables + own.tables:
            if any(getattr(cell, "requires_grad", False) for row in rows for cell in row):
                raise TypeError(f"a tensor in the rows of {name} would get no gradient; give {name} as one tensor")
        rules, inputs = self.program._rules, list[Table]()
        for key, tensor in zip(shared.keys + own.keys, shared.tensors + own.tensors, strict=True):
            cells = zip(product(*map(range, tensor.shape)), _doubles(tensor).ravel().tolist(), strict=True)
            inputs.append((*rules.schema.predicate(key, [tensor.dim()]), [(*index, x) for index, x in cells]))
        job = Job(rules, inputs + shared.tables + own.tables, self._model, threads=torch.get_num_threads())
        recorded = job.native().record(self.output, [(name, arity) for name, arity, _ in inputs])
        items = recorded.items()
        if not items:
            shapes = ", ".join(f"{key} {tuple(t.shape)}" for key, t in zip(own.keys, own.tensors, strict=True))
            raise ValueError(f"{self.output} has no value" + (f" on the example with {shapes}" if shapes else ""))
        return _Circuit(recorded, *layout(items))


class _Cache:
    """The circuits that were used last. A copy or a pickle of it is empty."""

    def __init__(self, size: int) -> None:
        self.size, self.misses = size, 0
        self.circuits: OrderedDict[object, _Circuit] = OrderedDict()
        self.lock = threading.Lock()

    def __reduce__(self) -> tuple[type["_Cache"], tuple[int]]:
        return _Cache, (self.size,)

    def get(self, key: object) -> _Circuit | None:
        with self.lock:
            if key not in self.circuits:
                self.misses += 1
                return None
            self.circuits.move_to_end(key)
            return self.circuits[key]

    def put(self, key: object, circuit: _Circuit) -> None:
        with self.lock:
            self.circuits[key] = circuit
            if len(self.circuits) > self.size:
                self.circuits.popitem(last=False)


def _plain(data: object) -> object:
    """A tensor of one integer stands for that integer, as in `{"length": lengths[0]}`."""
    return data.item() if isinstance(data, torch.Tensor) and data.dim() == 0 else data


def _doubles(tensor: torch.Tensor) -> _Doubles:
    array: _Doubles = tensor.detach().to("cpu", torch.float64).numpy()
    return array


class _Call:
    """One batch, from its forward pass to its backward one."""

    def __init__(self, shared: _Given, examples: list[_Given], circuits: list[_Circuit]) -> None:
        self.shared, self.examples = shared.tensors, [example.tensors for example in examples]
        self.tensors = [*self.shared, *chain.from_iterable(self.examples)]
        inputs = [b"".join(shared.numbers + example.numbers) for example in examples]
        recorded = [circuit.recorded for circuit in circuits]
        self.batch = _core.Batch(list(zip(recorded, inputs, strict=True)), torch.get_num_threads())
        self.shape = (len(circuits), *map(max, zip(*(circuit.shape for circuit in circuits), strict=True)))
        indexes = [(number, *index) for number, circuit in enumerate(circuits) for index in circuit.indexes]
        self.places = tuple(np.array(indexes, dtype=np.intp).reshape(-1, len(self.shape)).T)

    def values(self) -> torch.Tensor:
        result = np.zeros(self.shape)
        result[self.places] = np.frombuffer(self.batch.values())
        dtype = reduce(torch.promote_types, {tensor.dtype for tensor in self.tensors} or {torch.get_default_dtype()})
        return torch.from_numpy(result).to(self.tensors[0].device if self.tensors else None, dtype)

    def gradients(self, adjoint: torch.Tensor) -> list[torch.Tensor]:
        total = np.zeros(sum(tensor.numel() for tensor in self.shared))
        own = []
        for tensors, data in zip(
            self.examples, self.batch.gradients(_doubles(adjoint)[self.places].tobytes()), strict=True
        ):
            gradient = np.frombuffer(data)
            total += gradient[: len(total)]
            own += _like(tensors, gradient[len(total) :])
        return _like(self.shared, total) + own


def _like(tensors: list[torch.Tensor], numbers: _Doubles) -> list[torch.Tensor]:
    """Cuts `numbers` into tensors with the shapes, types and devices of these."""
    ends = accumulate(tensor.numel() for tensor in tensors)
    return [
        torch.from_numpy(numbers[end - tensor.numel() : end].reshape(tensor.shape).copy()).to(
            tensor.device, tensor.dtype
        )
        for tensor, end in zip(tensors, ends, strict=True)
    ]


class _Replay(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, call: _Call, *tensors: torch.Tensor) -> torch.Tensor:  # noqa: ANN401
        context.call = call
        return call.values()

    @staticmethod
    def backward(context: Any, adjoint: torch.Tensor) -> tuple[torch.Tensor | None, ...]:  # noqa: ANN401
        gradients = context.call.gradients(adjoint)
        if torch.is_grad_enabled():
            gradients = _FirstOrder.apply(gradients, adjoint, *context.call.tensors)
        return None, *gradients


class _FirstOrder(torch.autograd.Function):
    """Ties gradients to what they depend on, so that differentiating them is an error, and not silently zero."""

    @staticmethod
    def forward(_: object, gradients: list[torch.Tensor], *sources: torch.Tensor) -> tuple[torch.Tensor, ...]:
        return tuple(gradients)

    @staticmethod
    def backward(_: object, *adjoints: torch.Tensor) -> None:
        raise RuntimeError("a chartwell layer has no second derivative; to learn from marginals, give them rules")
