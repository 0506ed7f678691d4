"""A program with its shared data, which can be sent to wherever the examples are."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol, TypeAlias, TypeVar

from . import _core
from ._errors import Diagnostic, warn
from ._facts import Corpus, Example, Schema, Table
from ._functions import Registered
from ._training import Model, Settings

T = TypeVar("T")

Local: TypeAlias = Iterable[Example] | Corpus
Question: TypeAlias = Callable[[_core.Job], list[T]]
Predicates: TypeAlias = list[tuple[str, int]]
Patterns: TypeAlias = str | Sequence[str]
CorpusFile: TypeAlias = tuple[str, str | None, Sequence[str] | None, dict[str, object]]

_RANKINGS = {"tropical": "tropical", "arctic": "arctic", "log": "arctic"}
"""What ranks the derivations of a program that declares a semiring in which weights add."""


def listed(patterns: Patterns) -> list[str]:
    return [patterns] if isinstance(patterns, str) else list(patterns)


class Rules:
    """A parsed program with its schema. Its pickle holds all that it imports."""

    def __init__(self, native: _core.Program, functions: list[Registered]) -> None:
        self.native = native.with_functions(functions)
        self.functions = functions
        self.schema = Schema(self.native)
        self._semiring = native.semiring() or "real"

    def __reduce__(self) -> tuple[Callable[..., "Rules"], tuple[Any, ...]]:
        return _unpickled, (self.native.to_bytes(), self.functions)

    def semiring(self, given: str | None) -> str:
        return self._semiring if given is None else given

    def ranking(self, given: str | None) -> str:
        return _RANKINGS.get(self._semiring, "viterbi") if given is None else given

    def read(self, examples: Local) -> _core.Examples:
        if not isinstance(examples, Corpus):
            return _core.Examples(self.schema.examples(examples))
        links = None if examples.links is None else os.fspath(examples.links)
        return _core.Examples.open(_file(examples), _target_file(examples), links, self.native)


def _unpickled(data: bytes, functions: Sequence[Registered] = ()) -> Rules:
    return Rules(_core.Program.from_bytes(data), list(functions))


def _file(corpus: Corpus) -> CorpusFile:
    columns = corpus.columns.split(",") if isinstance(corpus.columns, str) else corpus.columns
    options = {name: getattr(corpus, name) for name in ("encoding", "probabilities", "max_line", "max_depth")}
    return os.fspath(corpus.path), corpus.format, columns, options


def _target_file(corpus: Corpus) -> CorpusFile | None:
    target = corpus.target
    if target is None:
        if corpus.links is not None:
            raise ValueError("links align a corpus with its target, and it has none")
        return None
    if isinstance(target, Corpus):
        if target.target is not None or target.links is not None:
            raise ValueError("a parallel corpus has two sides, so its target takes no target and no links")
        return _file(target)
    if Path(target).suffix == Path(corpus.path).suffix:
        return _file(replace(corpus, path=target))
    return _file(replace(corpus, path=target, format=None, columns=None))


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
