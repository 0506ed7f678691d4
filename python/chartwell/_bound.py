"""A program that keeps its shared facts, for a service."""

from collections.abc import Mapping, Sequence

from . import _core
from ._facts import Example, Facts, Table, sentence
from ._job import Patterns, Rules, listed
from ._results import Answers, Derivation, Explanation, Gradients
from ._terms import Item, Term


class Bound:
    """What `Program.bind` gives. Threads can ask it and update it at once.

    Its questions are those of `Program`, and their `facts` are one example's, or a sentence. The first question of a
    form is planned, and computes what is shared. Later ones do only the example's own work.
    """

    def __init__(self, rules: Rules, native: _core.Bound) -> None:
        self._rules = rules
        self._native = native

    def _tables(self, example: Example | None) -> list[Table]:
        if example is None or isinstance(example, Mapping):
            return self._rules.schema.tables(example)
        if isinstance(example, Sequence) and all(isinstance(word, str) for word in example):
            return self._rules.schema.tables(sentence(example))
        raise TypeError(f"an example is a dict of facts or a sentence of words, and not this {type(example).__name__}")

    def run(self, facts: Example | None = None, query: Patterns = (), *, semiring: str | None = None) -> Answers:
        """The items that match `query`. By default: the declared outputs, or all derived items."""
        return Answers(self._native.run(self._tables(facts), listed(query), self._rules.semiring(semiring)))

    def best(
        self,
        facts: Example | None = None,
        item: str = "goal",
        *,
        k: int = 1,
        show: Patterns = (),
        semiring: str | None = None,
    ) -> list[Derivation]:
        """The `k` best derivations of `item`, or as many as there are, each with its items that match `show`."""
        ranking = self._rules.ranking(semiring)
        return Derivation._all(self._native.best(self._tables(facts), item, k, listed(show), ranking))

    def sample(
        self, facts: Example | None = None, item: str = "goal", *, n: int = 1, seed: int = 0, show: Patterns = ()
    ) -> list[Derivation]:
        """`n` derivations of `item`, drawn in proportion to their weights, each with its items that match `show`."""
        return Derivation._all(self._native.sample(self._tables(facts), item, n, seed, listed(show)))

    def grad(self, facts: Example | None = None, item: str = "goal", *, wrt: Patterns) -> Gradients:
        """The derivative of `item` by each item that matches `wrt`, leaf or derived, and that item's expected count."""
        return Gradients._of(self._native.grad(self._tables(facts), item, listed(wrt)))

    def explain(
        self,
        facts: Example | None = None,
        item: str = "goal",
        *,
        depth: int = 3,
        width: int = 3,
        semiring: str | None = None,
    ) -> Explanation:
        """Where an item's value comes from, or why it has none. It is planned anew each time."""
        text = self._native.explain(self._tables(facts), item, depth, width, self._rules.semiring(semiring))
        return Explanation(text.rstrip("\n"))

    def update(self, facts: Facts) -> None:
        """Gives shared items new values, and retracts those whose value is `None`. Other items stay as they are.

        It fails if what is shared can then no longer be computed for a recent question. Nothing has changed then.
        """
        if not isinstance(facts, Mapping):
            raise TypeError(f"an update is a dict from predicates to their rows, and not a {type(facts).__name__}")
        edits: list[tuple[Item, Term | None]] = []
        for name, arity, rows in self._rules.schema.tables(facts):
            edits += [(Item(name, tuple(row[:arity])), row[arity] if len(row) > arity else True) for row in rows]
        self._native.update(edits)
