"""A program with its shared data, which can be sent to wherever the examples are."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, TypeVar

from . import _core
from ._errors import Diagnostic, warn
from ._facts import Corpus, Example, Schema, Table
from ._training import Model, Settings

T = TypeVar("T")

Local: TypeAlias = Iterable[Example] | Corpus
Question: TypeAlias = Callable[[_core.Job], list[T]]
Predicates: TypeAlias = list[tuple[str, int]]


class Rules:
    """A parsed program with its schema. Its pickle holds all that it imports."""

    def __init__(self, native: _core.Program) -> None:
        self.native, self.schema = native, Schema(native)

    def __reduce__(self) -> tuple[Callable[[bytes], "Rules"], tuple[Any, ...]]:
        return _unpickled, (self.native.to_bytes(),)

    def read(self, examples: Local) -> _core.Examples:
        if not isinstance(examples, Corpus):
            return _core.Examples(self.schema.examples(examples))
        columns = examples.columns.split(",") if isinstance(examples.columns, str) else examples.columns
        path = os.fspath(examples.path)
        options = examples.encoding, examples.probabilities
        return _core.Examples.open(path, examples.format, columns, *options, self.native)


def _unpickled(data: bytes) -> Rules:
    return Rules(_core.Program.from_bytes(data))


@dataclass(frozen=True)
class Job:
    rules: Rules
    facts: list[Table]
    model: Model | None = None
    max_items: int | None = None
    sweeps: int | None = None
    threads: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model | None):
            raise TypeError(f"model must be a Model, such as Model.load(path), not a {type(self.model).__name__}")

    def native(
        self,
        examples: _core.Examples | None = None,
        held_out: _core.Examples | None = None,
        merged: bytes | None = None,
    ) -> _core.Job:
        model = None if self.model is None else self.model._native
        options = self.max_items, self.sweeps, self.threads
        return _core.Job(self.rules.native, self.facts, model, examples, held_out, merged, *options)

    def ask(self, examples: "Local | Remote | None", patterns: Sequence[str], question: Question[T]) -> list[T]:
        """The results for each example, of a question about the items that match `patterns`."""
        if isinstance(examples, Remote):
            return examples._ask(self, patterns, question)
        native = None if examples is None else self.rules.read(examples)
        try:
            if native is not None and not native.predicates() and not native.count():
                # An empty list does not say which predicates examples would give.
                return []
            return question(self.native(native))
        finally:
            report_notes(native)


def report_notes(*all_examples: _core.Examples | None) -> None:
    """Also after an error, since a wrong guess about a file may be its cause."""
    warn(note for examples in all_examples if examples is not None for note in examples.take_notes())


class Sum(Protocol):
    """The objective of examples that are recorded elsewhere."""

    predicates: Predicates
    merged: bytes | None
    examples: int

    def sum(
        self, weights: bytes, batch: list[int] | None, wants_gradient: bool
    ) -> tuple[float, bytes, Diagnostic | None]: ...


class Remote(ABC):
    """Examples that other machines hold."""

    @abstractmethod
    def _ask(self, job: Job, patterns: Sequence[str], question: Question[T]) -> list[T]: ...

    @abstractmethod
    def _record(self, job: Job, settings: Settings) -> Sum: ...
