"""A program, and the questions that it answers."""

import os
from collections.abc import Callable
from operator import methodcaller
from typing import Any, TypeAlias, TypedDict, TypeVar, Unpack, overload

from . import _core
from ._bound import Bound
from ._errors import warn
from ._facts import Facts
from ._functions import Functions, registered
from ._job import Job, Local, Patterns, Remote, Rules, listed, report_notes
from ._results import Answers, Derivation, Explanation, Gradients
from ._training import Iteration, Model, Settings, Trained

T = TypeVar("T")

Examples: TypeAlias = Local | Remote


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

    def __init__(self, text: str, *, functions: Functions | None = None) -> None:
        """Reads a program from text. The paths that it imports are relative to the current folder.

        The rules can call `functions`, as in `{"softplus/1": (f, derivative)}`. The derivative is optional.
        """
        self._adopt(_core.Program(text), functions)

    @classmethod
    def load(cls, *paths: str | os.PathLike[str], functions: Functions | None = None) -> "Program":
        """Reads several files as one program. `std:NAME` stands for a built-in one."""
        program = cls.__new__(cls)
        program._adopt(_core.Program.load([os.fspath(path) for path in paths]), functions)
        return program

    def _adopt(self, native: _core.Program, functions: Functions | None) -> None:
        self._rules = Rules(native, registered(functions))
        warn(native.warnings())

    @property
    def inputs(self) -> list[str]:
        """The predicates that are declared as inputs, or read but never defined, as `name/arity`."""
        return [f"{name}/{arity}" for name, arity in self._rules.schema.inputs]

    def __repr__(self) -> str:
        return f"<chartwell.Program that reads {', '.join(self.inputs) or 'nothing'}>"

    def _job(self, facts: Facts | None, options: Options) -> Job:
        if unknown := options.keys() - Options.__annotations__.keys():
            raise TypeError(f"there is no option called {min(unknown)!r}")
        return Job(self._rules, self._rules.schema.tables(facts), **options)

    def bind(
        self,
        facts: Facts | None = None,
        model: Model | None = None,
        *,
        max_items: int | None = None,
        sweeps: int | None = None,
        threads: int | None = None,
    ) -> Bound:
        """Keeps the `facts` that all examples share, and what follows from them, to ask about one example at a time."""
        job = Job(self._rules, self._rules.schema.tables(facts), model, max_items, sweeps, threads)
        return Bound(self._rules, job.native().bind())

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
        patterns = listed(query)
        semiring = self._rules.semiring(semiring)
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
        question = methodcaller("best", item, k, listed(show), self._rules.ranking(semiring))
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
        question = methodcaller("sample", item, n, seed, listed(show))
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
        found = self._job(facts, options).ask(examples, [item], methodcaller("grad", item, listed(wrt), False))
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
        question = methodcaller("grad", item, listed(wrt), True)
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
        semiring = self._rules.semiring(semiring)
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


def _shaped(results: list[T], examples: Examples | None) -> T | list[T]:
    return results[0] if examples is None else results
