"""Any program as a differentiable function of tensors."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import torch

from . import _padded
from ._batch import Batch, Lengths, Tensors
from ._facts import Facts
from ._job import Patterns, listed
from ._program import Program
from ._replay import Cache, Listed
from ._training import Model

__all__ = ["Layer"]


class Layer(torch.nn.Module):
    """A program as a function from its facts to the items that match `output`. A list of patterns gives a tuple.

    Each floating-point tensor among the facts gives a predicate, whose arguments are its indexes, and gets a
    gradient. A result is a tensor that the output's arguments index, with zero for an item that has no value.
    The arithmetic is on the CPU.

    Without a `batch`, a circuit is recorded for each shape of the tensors. The most recent are kept: at most `cache`
    circuits, and `cache_bytes` in all.
    """

    def __init__(
        self,
        program: Program | str,
        output: Patterns = "goal",
        *,
        model: Model | None = None,
        cache: int = 256,
        cache_bytes: int = 256 << 20,
    ) -> None:
        super().__init__()
        self.program = program if isinstance(program, Program) else Program(program)
        self.output = output if isinstance(output, str) else list(output)
        if not self.output:
            raise ValueError("a layer needs an output")
        self._model = model
        self._cache = Cache(cache, cache_bytes)
        self._binding = _padded.Binding()

    @property
    def recordings(self) -> int:
        """How many circuits it has recorded. This grows for as long as they are not being reused."""
        return self._cache.misses

    def extra_repr(self) -> str:
        return f"{', '.join(self.program.inputs)} -> {', '.join(listed(self.output))}"

    def forward(
        self,
        facts: Facts | None = None,
        examples: Sequence[Facts] | None = None,
        *,
        batch: Tensors | None = None,
        lengths: Lengths | None = None,
        missing: float | None = None,
    ) -> Any:  # noqa: ANN401
        """All examples share the `facts`. Their own are in a padded `batch`, or else in a list of `examples`.

        The first axis of a tensor in `batch` is the example, and `lengths` cuts its second. The examples' results
        are stacked, and padded with zeros. An output that an example lacks is `missing`, or without that an error.
        """
        if not isinstance(facts, Mapping | None):
            raise TypeError(f"facts are a dict from predicates to their data, and not a {type(facts).__name__}")
        if not isinstance(missing, Real | None):
            raise TypeError(f"missing must be a number, and not a {type(missing).__name__}")
        if batch is not None and examples is not None:
            raise ValueError("give the examples as a batch or as a list, and not both")
        if batch is None and lengths is not None:
            raise ValueError("lengths cut the tensors of a batch, and there is none")
        if batch is None:
            results = self._of_list(facts or {}, examples, missing)
        else:
            results = self._of_batch(facts or {}, batch, {} if lengths is None else lengths, missing)
        return results[0] if isinstance(self.output, str) else results

    def _of_batch(
        self, facts: Facts, tensors: Tensors, lengths: Lengths, missing: float | None
    ) -> tuple[torch.Tensor, ...]:
        rules = self.program._rules
        batch = Batch(rules.schema, facts, tensors, lengths)
        return _padded.outputs(self._binding.to(rules, self._model, batch.shared), batch, listed(self.output), missing)

    def _of_list(
        self, facts: Facts, examples: Sequence[Facts] | None, missing: float | None
    ) -> tuple[torch.Tensor, ...]:
        given = Listed(self.program._rules, self._model, self._cache, facts, [{}] if examples is None else examples)
        results = [given.output(pattern, missing) for pattern in listed(self.output)]
        return tuple(result[0] if examples is None else result for result in results)
