"""A layer on a list of examples: a circuit is recorded for each shape, and replayed."""

import pickle
import threading
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, chain, product
from typing import Any

import numpy as np
import torch

from . import _core
from ._errors import Diagnostic, Error
from ._facts import Facts, Table
from ._job import Job, Rules
from ._results import layout
from ._tensors import Doubles, doubles, first_order, is_floats, like, output, plain, refuse_hidden_gradients
from ._training import Model

# About what Python takes for the place of one output.
_INDEX_BYTES = 72


@dataclass(frozen=True)
class _Given:
    """Facts, split into the tensors that are differentiated and the rest."""

    keys: list[str]
    tensors: list[torch.Tensor]
    numbers: list[bytes]
    tables: list[Table]
    pickled: bytes

    @property
    def shape(self) -> tuple[object, ...]:
        """All that a circuit depends on."""
        return *self.keys, *(tensor.shape for tensor in self.tensors), self.pickled


@dataclass(frozen=True)
class _Circuit:
    recorded: _core.Recorded
    shape: tuple[int, ...]
    indexes: list[tuple[int, ...]]
    """Where each of the recorded outputs is in the result."""
    size: int
    """Its memory in bytes, with that of its key."""


class Cache:
    """The circuits that were used last. A copy or a pickle of it is empty."""

    def __init__(self, most_circuits: int, most_bytes: int) -> None:
        self.most_circuits = most_circuits
        self.most_bytes = most_bytes
        self.circuits: OrderedDict[object, _Circuit] = OrderedDict()
        self.size = 0
        self.misses = 0
        self.lock = threading.Lock()

    def __reduce__(self) -> tuple[type["Cache"], tuple[int, int]]:
        return Cache, (self.most_circuits, self.most_bytes)

    def get(self, key: object) -> _Circuit | None:
        with self.lock:
            if key not in self.circuits:
                self.misses += 1
                return None
            self.circuits.move_to_end(key)
            return self.circuits[key]

    def put(self, key: object, circuit: _Circuit) -> None:
        with self.lock:
            if key in self.circuits or circuit.size > self.most_bytes:
                return
            self.circuits[key] = circuit
            self.size += circuit.size
            while self.circuits and (len(self.circuits) > self.most_circuits or self.size > self.most_bytes):
                self.size -= self.circuits.popitem(last=False)[1].size


class Listed:
    """Some examples, and the facts that they share."""

    def __init__(
        self, rules: Rules, model: Model | None, cache: Cache, facts: Facts, examples: Sequence[Facts]
    ) -> None:
        self.rules = rules
        self.model = model
        self.cache = cache
        self.shared = self._given(facts, "")
        self.examples = [self._given(example, f" in example {number}") for number, example in enumerate(examples)]

    def output(self, pattern: str, missing: float | None) -> torch.Tensor:
        circuits = [self._circuit(pattern, example) for example in self.examples]
        lacking = [number for number, circuit in enumerate(circuits) if not circuit.indexes]
        if lacking and missing is None:
            own = self.examples[lacking[0]]
            shapes = ", ".join(f"{key} {tuple(t.shape)}" for key, t in zip(own.keys, own.tensors, strict=True))
            example = f" on the example with {shapes}" if shapes else ""
            raise ValueError(f"{pattern} has no value{example} (example {lacking[0]}); `missing=` gives it one")
        call = _Call(self.shared, self.examples, circuits, lacking, missing)
        result: torch.Tensor = _Replay.apply(call, *call.tensors)
        return result

    def _given(self, facts: Facts, place: str) -> _Given:
        keys = [key for key, data in facts.items() if is_floats(data)]
        tables = self.rules.schema.tables({key: plain(data) for key, data in facts.items() if key not in keys})
        arrays = [doubles(facts[key]) for key in keys]
        for key, array in zip(keys, arrays, strict=True):
            if np.isnan(array).any():
                message = f"{key} has a NaN{place}"
                raise Error([Diagnostic("error", message, None, None, None, None, f"error: {message}")], "data")
        numbers = [array.tobytes() for array in arrays]
        return _Given(keys, [facts[key] for key in keys], numbers, tables, pickle.dumps(tables))

    def _circuit(self, pattern: str, own: _Given) -> _Circuit:
        key = (pattern, self.shared.shape, own.shape)
        circuit = self.cache.get(key)
        if circuit is None:
            circuit = self._record(pattern, own)
            if circuit.recorded.is_reusable():
                self.cache.put(key, circuit)
        return circuit

    def _record(self, pattern: str, own: _Given) -> _Circuit:
        shared = self.shared
        refuse_hidden_gradients(shared.tables + own.tables)
        inputs: list[Table] = []
        for key, tensor in zip(shared.keys + own.keys, shared.tensors + own.tensors, strict=True):
            cells = zip(product(*map(range, tensor.shape)), doubles(tensor).ravel().tolist(), strict=True)
            inputs.append((*self.rules.schema.predicate(key, [tensor.dim()]), [(*index, x) for index, x in cells]))
        job = Job(self.rules, inputs + shared.tables + own.tables, self.model, threads=torch.get_num_threads())
        recorded = job.native().record(pattern, [(name, arity) for name, arity, _ in inputs])
        items = recorded.items()
        shape, indexes = layout(items) if items else ((), [])
        size = recorded.size() + _INDEX_BYTES * len(indexes) + len(shared.pickled) + len(own.pickled)
        return _Circuit(recorded, shape, indexes, size)


class _Call:
    """One batch, from its forward pass to its backward one."""

    def __init__(
        self,
        shared: _Given,
        examples: list[_Given],
        circuits: list[_Circuit],
        lacking: list[int],
        missing: float | None,
    ) -> None:
        self.shared = shared.tensors
        self.examples = [example.tensors for example in examples]
        self.tensors = [*self.shared, *chain.from_iterable(self.examples)]
        self.lacking = lacking
        self.missing = missing
        inputs = [b"".join(shared.numbers + example.numbers) for example in examples]
        recorded = [circuit.recorded for circuit in circuits]
        self.batch = _core.Batch(list(zip(recorded, inputs, strict=True)), torch.get_num_threads())
        shapes = [circuit.shape for circuit in circuits if circuit.indexes]
        self.shape = (len(circuits), *map(max, zip(*shapes, strict=True)))
        indexes = [(number, *index) for number, circuit in enumerate(circuits) for index in circuit.indexes]
        self.places = tuple(np.array(indexes, dtype=np.intp).reshape(-1, len(self.shape)).T)

    def values(self) -> torch.Tensor:
        result = np.zeros(self.shape)
        result[self.places] = np.frombuffer(self.batch.values())
        if self.lacking:
            result[self.lacking] = self.missing
        return output(result, self.tensors)

    def gradients(self, adjoint: torch.Tensor) -> list[torch.Tensor]:
        total = np.zeros(sum(tensor.numel() for tensor in self.shared))
        own = []
        weights = doubles(adjoint)[self.places].tobytes()
        for tensors, data in zip(self.examples, self.batch.gradients(weights), strict=True):
            gradient = np.frombuffer(data)
            total += gradient[: len(total)]
            own += _cut(gradient[len(total) :], tensors)
        return _cut(total, self.shared) + own


def _cut(numbers: Doubles, tensors: list[torch.Tensor]) -> list[torch.Tensor]:
    """Cuts `numbers` into tensors like these."""
    ends = accumulate(tensor.numel() for tensor in tensors)
    return [like(numbers[end - t.numel() : end].copy(), t) for t, end in zip(tensors, ends, strict=True)]


class _Replay(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, call: _Call, *tensors: torch.Tensor) -> torch.Tensor:  # noqa: ANN401
        context.call = call
        return call.values()

    @staticmethod
    def backward(context: Any, adjoint: torch.Tensor) -> tuple[torch.Tensor | None, ...]:  # noqa: ANN401
        return None, *first_order(context.call.gradients(adjoint), [adjoint, *context.call.tensors])
