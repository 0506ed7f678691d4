"""A program, and the questions that it answers."""

import os
from collections.abc import Callable, Sequence
from operator import methodcaller
from typing import Any, TypeAlias, TypedDict, TypeVar, Unpack, overload

from . import _core
from ._errors import warn
from ._facts import Facts
from ._job import Job, Local, Remote, Rules, report_notes
from ._results import Answers, Derivation, Explanation, Gradients
from ._training import Iteration, Model, Settings, Trained

T = TypeVar("T")

Examples: TypeAlias = Local | Remote
Patterns: TypeAlias = str | Sequence[str]

_RANKINGS = {"tropical": "tropical", "arctic": "arctic", "log": "arctic"}
"""What ranks the derivations of a program that declares a semiring in which weights add."""


class Options(TypedDict, total=False):
    """What every question takes."""

    model: Model | None
    """Parameters and corpus-level items, in place of their rules."""
    max_items: int | None
    sweeps: int | None
    threads: int | None
    """The default is all cores. It never changes an answer."""


class TrainOptions(Options, Settings, total=False):
    pass


class Program:
    """Rules, read once, to run on any facts. Threads can share it.

    Each question takes the `facts` that all examples share. With `examples`, it is asked of each of them, on all
    cores, and returns a list of what it would otherwise return.
    """

    def __init__(self, text: str) -> None:
        """Reads a program from text. The paths that it imports are relative to the current folder."""
        self._adopt(_core.Program(text))

    @classmethod
    def load(cls, *paths: str | os.PathLike[str]) -> "Program":
        """Reads several files as one program. `std:NAME` stands for a built-in one."""
        program = cls.__new__(cls)
        program._adopt(_core.Program.load([os.fspath(path) for path in paths]))
        return program

    def _adopt(self, native: _core.Program) -> None:
        self._rules = Rules(native)
        warn(native.warnings())

    @property
    def inputs(self) -> list[str]:
        """The predicates that are declared as inputs, or read but never defined, as `name/arity`."""
        return [f"{name}/{arity}" for name, arity in self._rules.schema.inputs]

    def __repr__(self) -> str:
        return f"<chartwell.Program that reads {', '.join(self.inputs) or 'nothing'}>"

    def _semiring(self, given: str | None) -> str:
        return given if given is not None else self._rules.native.semiring() or "real"

    def _job(self, facts: Facts | None, options: Options) -> Job:
        if unknown := options.keys() - Options.__annotations__.keys():
            raise TypeError(f"there is no option called {min(unknown)!r}")
        return Job(self._rules, self._rules.schema.tables(facts), **options)

    @overload
    def run(
        self,
        facts: Facts | None = ...,
        query: Patterns = ...,
        *,
        semiring: str | None = ...,
        **options: Unpack[Options],
    ) -> Answers: ...
    @overload
    def run(
        self,
        facts: Facts | None = ...,
        query: Patterns = ...,
        *,
        semiring: str | None = ...,
        examples: Examples,
        **options: Unpack[Options],
    ) -> list[Answers]: ...
    def run(
        self,
        facts: Facts | None = None,
        query: Patterns = (),
        *,
        semiring: str | None = None,
        examples: Examples | None = None,
        **options: Unpack[Options],
    ) -> Answers | list[Answers]:
        """The items that match `query`, such as `"dist(V)"`. By default: the declared outputs, or all derived items."""
        patterns = _listed(query)
        semiring = self._semiring(semiring)
        found = self._job(facts, options).ask(examples, patterns, methodcaller("run", patterns, semiring))
        return _shaped([Answers(pairs) for pairs in found], examples)

    @overload
    def best(
        self,
        facts: Facts | None = ...,
        item: str = ...,
        *,
        k: int = ...,
        show: Patterns = ...,
        semiring: str | None = ...,
        **options: Unpack[Options],
    ) -> list[Derivation]: ...
    @overload
    def best(
        self,
        facts: Facts | None = ...,
        item: str = ...,
        *,
        k: int = ...,
        show: Patterns = ...,
        semiring: str | None = ...,
        examples: Examples,
        **options: Unpack[Options],
    ) -> list[list[Derivation]]: ...
    def best(
        self,
        facts: Facts | None = None,
        item: str = "goal",
        *,
        k: int = 1,
        show: Patterns = (),
        semiring: str | None = None,
        examples: Examples | None = None,
        **options: Unpack[Options],
    ) -> list[Derivation] | list[list[Derivation]]:
        """The `k` best derivations of `item`, or as many as there are, each with its items that match `show`."""
        if semiring is None:
            semiring = _RANKINGS.get(self._semiring(None), "viterbi")
        question = methodcaller("best", item, k, _listed(show), semiring)
        found = self._job(facts, options).ask(examples, [item], question)
        derivations = [Derivation._all(rows) for rows in found]
        return _shaped(derivations, examples)

    @overload
    def sample(
        self,
        facts: Facts | None = ...,
        item: str = ...,
        *,
        n: int = ...,
        seed: int = ...,
        show: Patterns = ...,
        **options: Unpack[Options],
    ) -> list[Derivation]: ...
    @overload
    def sample(
        self,
        facts: Facts | None = ...,
        item: str = ...,
        *,
        n: int = ...,
        seed: int = ...,
        show: Patterns = ...,
        examples: Examples,
        **options: Unpack[Options],
    ) -> list[list[Derivation]]: ...
    def sample(
        self,
        facts: Facts | None = None,
        item: str = "goal",
        *,
        n: int = 1,
        seed: int = 0,
        show: Patterns = (),
        examples: Examples | None = None,
        **options: Unpack[Options],
    ) -> list[Derivation] | list[list[Derivation]]:
        """`n` derivations of `item`, drawn in proportion to their weights, each with its items that match `show`."""
        question = methodcaller("sample", item, n, seed, _listed(show))
        found = self._job(facts, options).ask(examples, [item], question)
        derivations = [Derivation._all(rows) for rows in found]
        return _shaped(derivations, examples)

    @overload
    def grad(
        self, facts: Facts | None = ..., item: str = ..., *, wrt: Patterns, **options: Unpack[Options]
    ) -> Gradients: ...
    @overload
    def grad(
        self,
        facts: Facts | None = ...,
        item: str = ...,
        *,
        wrt: Patterns,
        examples: Examples,
        **options: Unpack[Options],
    ) -> list[Gradients]: ...
    def grad(
        self,
        facts: Facts | None = None,
        item: str = "goal",
        *,
        wrt: Patterns,
        examples: Examples | None = None,
        **options: Unpack[Options],
    ) -> Gradients | list[Gradients]:
        """The derivative of `item` by each item that matches `wrt`, leaf or derived, and that item's expected count."""
        found = self._job(facts, options).ask(examples, [item], methodcaller("grad", item, _listed(wrt), False))
        return _shaped([Gradients._of(rows) for rows in found], examples)

    def grad_sum(
        self,
        facts: Facts | None = None,
        item: str = "goal",
        *,
        wrt: Patterns,
        examples: Examples,
        **options: Unpack[Options],
    ) -> Gradients:
        """As `grad`, with the gradients and the counts added up over the examples."""
        question = methodcaller("grad", item, _listed(wrt), True)
        return Gradients._sum(self._job(facts, options).ask(examples, [item], question))

    def explain(
        self,
        facts: Facts | None = None,
        item: str = "goal",
        *,
        depth: int = 3,
        width: int = 3,
        semiring: str | None = None,
        **options: Unpack[Options],
    ) -> Explanation:
        """Where an item's value comes from, `depth` rules deep and `width` contributions wide; or why it has none."""
        semiring = self._semiring(semiring)
        [text] = self._job(facts, options).ask(None, [item], methodcaller("explain", item, depth, width, semiring))
        return Explanation(text.rstrip("\n"))

    def train(
        self,
        facts: Facts | None = None,
        *,
        examples: Examples | None = None,
        held_out: Local | None = None,
        callback: Callable[[Iteration, Model], bool | None] | None = None,
        **options: Unpack[TrainOptions],
    ) -> Trained:
        """Trains the program's parameters, from `model` if one is given. The default `method` is L-BFGS.

        `callback` is called at the start and after each update, and stops the training by returning `True`.
        """
        settings: Any = dict(options)
        common: Any = {name: settings.pop(name) for name in Options.__annotations__ if name in settings}
        job, history = self._job(facts, common), list[Iteration]()

        def observe(state: tuple[Any, ...], model: _core.Model | None) -> bool | None:
            history.append(Iteration(*state))
            return None if callback is None or model is None else callback(history[-1], Model(model))

        development = None if held_out is None else self._rules.read(held_out)
        shards = native = merged = None
        if isinstance(examples, Remote):
            shards = examples._record(job, settings)
            native, merged = _core.Examples([]).within(0, shards.predicates), shards.merged
        elif examples is not None:
            native = self._rules.read(examples)
        try:
            trainer = job.native(native, development, merged)
            model, outcome, warnings = trainer.train(settings, observe, callback is not None, shards)
        finally:
            report_notes(native, development)
        warn(warnings)
        return Trained(Model(model), *outcome, history)


def _listed(patterns: Patterns) -> list[str]:
    return [patterns] if isinstance(patterns, str) else list(patterns)


def _shaped(results: list[T], examples: Examples | None) -> T | list[T]:
    return results[0] if examples is None else results
