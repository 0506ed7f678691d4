"""What the questions return."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, overload

from . import _core
from ._containers import Row
from ._errors import Error
from ._facts import sentence
from ._terms import Item, Number, Term, logarithm, plus

if TYPE_CHECKING:
    import pandas
    from numpy.typing import NDArray

    from ._core import _Derivations, _Gradient

T = TypeVar("T")

Index: TypeAlias = tuple[int, ...]

_NO_DEFAULT: Any = object()
_SHOWN = 40


@dataclass(frozen=True)
class Picture:
    """An SVG document. A notebook shows it."""

    svg: str = field(repr=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        Path(path).write_text(self.svg, encoding="utf-8")

    def _repr_svg_(self) -> str:
        return self.svg


class Explanation(str):
    """The text of `chartwell explain`, which a prompt or a notebook shows without quotes."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


class Answers:
    """Items with their values. It iterates over the pairs, and prints as a program."""

    def __init__(self, pairs: Iterable[tuple[Item, Term | None]]) -> None:
        self._pairs = [(item, value) for item, value in pairs if value is not None]

    @overload
    def value(self, name: str, *args: Term) -> Term: ...
    @overload
    def value(self, name: str, *args: Term, default: T) -> Term | T: ...
    def value(self, name: str, *args: Term, default: object = _NO_DEFAULT) -> object:
        """The value of one item, as in `value("dist", "harbor")`. Without one, the `default` or a `KeyError`."""
        item = _core.canonical(Item(name, args))
        value = self._index.get(repr(item), default)
        if value is _NO_DEFAULT:
            hint = "; give the arguments after the name, as in value('f', 1)" if "(" in name else ""
            raise KeyError(f"{item} has no value, or was not asked for{hint}")
        return value

    def log(self, name: str, *args: Term) -> float:
        """The natural logarithm of an item's value, which is exact however small that is."""
        return logarithm(self.value(name, *args))

    def rows(self, name: str) -> list[tuple[Term, ...]]:
        """A row for each item called `name`: its arguments, and then its value."""
        return [(*item.args, value) for item, value in self._named(name, may_lack=True)]

    def frame(self, name: str, columns: Sequence[str] | None = None) -> "pandas.DataFrame":
        """The `rows` as a pandas frame. Its `columns` are `arg0`, `arg1` and so on, and then `value`, unless given."""
        try:
            import pandas
        except ImportError as error:
            raise ImportError("frame needs pandas, which is not installed; `rows` gives the same as tuples") from error

        rows = self.rows(name)
        arities = sorted({len(row) - 1 for row in rows})
        if len(arities) > 1:
            raise ValueError(f"the items called {name} have {arities[0]} and {arities[1]} arguments; ask for one kind")
        if columns is None:
            columns = [*(f"arg{at}" for at in range(max(arities, default=0))), "value"]
        return pandas.DataFrame(rows, columns=list(columns))

    def array(self, name: str, shape: Sequence[int] | None = None, fill: float = 0.0) -> "NDArray[Any]":
        """The values of the items called `name`, indexed by their arguments, with `fill` where there is none.

        Without a `shape`, it is just large enough.
        """
        import numpy as np

        pairs = self._named(name, may_lack=shape is not None)
        shape, indexes = layout([item for item, _ in pairs], shape)
        array = np.full(shape, fill, dtype=np.float64)
        for index, (item, value) in zip(indexes, pairs, strict=True):
            array[index] = _double(item, value)
        return array

    def heat_map(self, name: str, words: str | Sequence[Term] = ()) -> Picture:
        """The items called `name`, a row for each first argument. Columns that are positions show the `words`."""
        return Picture(_core.heat_map(self._named(name), [("word", 3, sentence(words)["word/3"])]))

    def lattice(self) -> Picture:
        """Items shaped like `arc(From, To, Label)` or `word(Label, From, To)`, with `initial(Q)` and `final(Q)`."""
        return Picture(_core.lattice(self._pairs))

    def _named(self, name: str, may_lack: bool = False) -> list[tuple[Item, Term]]:
        pairs = [(item, value) for item, value in self if item.name == name]
        if not pairs and not may_lack:
            raise KeyError(f"no item called {name} has a value, or none was asked for")
        return pairs

    @cached_property
    def _index(self) -> dict[str, Term]:
        # By their text, since Python takes 1, 1.0 and True for one key.
        return {repr(item): value for item, value in self}

    def __iter__(self) -> Iterator[tuple[Item, Term]]:
        return iter(self._pairs)

    def __len__(self) -> int:
        return len(self._pairs)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Answers) and self._pairs == other._pairs

    def __str__(self) -> str:
        return "\n".join(_core.spell(item, value) for item, value in self)

    def __repr__(self) -> str:
        rest = f"\n% and {len(self) - _SHOWN} more" if len(self) > _SHOWN else ""
        return (str(Answers(self._pairs[:_SHOWN])) or "% no items") + rest


def _double(item: Item, value: Term) -> float:
    if not isinstance(value, Number):
        raise ValueError(f"{item} is {value!r}, which is not a number")
    return float(value)


def layout(items: Sequence[Item], shape: Sequence[int] | None = None) -> tuple[Index, list[Index]]:
    """The shape of an array that the items' arguments index, and each item's index."""
    arity = len(items[0].args) if shape is None else len(shape)
    indexes = [tuple(arg for arg in item.args if type(arg) is int and arg >= 0) for item in items]
    for item, index in zip(items, indexes, strict=True):
        if not len(index) == len(item.args) == arity:
            raise ValueError(f"{item} has no place in an array: it needs {arity} arguments that are integers from 0")
        if shape is not None and any(at >= size for at, size in zip(index, shape, strict=True)):
            raise ValueError(f"{item} is outside an array of shape {tuple(shape)}")
    return tuple((max(column) + 1 for column in zip(*indexes, strict=True)) if shape is None else shape), indexes


@dataclass(frozen=True)
class Gradients:
    """How the queried item depends on others. An item that takes no part may be left out."""

    values: Answers
    gradients: Answers
    counts: Answers
    """value * gradient / queried value: expected counts, or marginals. There are none if the queried value is zero."""

    @staticmethod
    def _of(rows: "list[_Gradient]") -> "Gradients":
        return Gradients(
            Answers((item, value) for item, value, _, _ in rows),
            Answers((item, gradient) for item, _, gradient, _ in rows),
            Answers((item, count) for item, _, _, count in rows),
        )

    @staticmethod
    def _sum(parts: "list[list[_Gradient]]") -> "Gradients":
        """Adds up the results of shards. An item has a value only if they agree on it."""
        totals: dict[str, _Gradient] = {}
        for item, value, gradient, count in (row for part in parts for row in part):
            _, earlier, gradients, counts = totals.get(key := repr(item), (item, value, 0, None))
            counts = counts if count is None else plus(counts or 0, count)
            totals[key] = item, value if value == earlier else None, plus(gradients, gradient), counts
        return Gradients._of(list(totals.values()))


@dataclass(frozen=True)
class Derivation:
    """One way to derive an item. A notebook shows its picture."""

    item: Item
    value: Term
    items: tuple[Item, ...]
    """Those that `show` asked for, once for each use, with an item before those that it is derived from."""
    parents: tuple[int | None, ...]
    """For each of `items`, the position of the nearest one that it helps to derive."""
    _words: list[Row] = field(repr=False, compare=False)

    @staticmethod
    def _all(found: "_Derivations") -> "list[Derivation]":
        derivations, words = found
        return [
            Derivation(item, value, tuple(used for used, _ in uses), tuple(parent for _, parent in uses), words)
            for item, value, uses in derivations
        ]

    @property
    def log(self) -> float:
        """The natural logarithm of the value."""
        return logarithm(self.value)

    def rows(self, name: str) -> list[tuple[Term, ...]]:
        """The arguments of each of the `items` called `name`."""
        return [item.args for item in self.items if item.name == name]

    def tree(self) -> Picture:
        """A parse tree over the words, if the `items` are shaped like `phrase(Label, I, K)`; else a derivation tree."""
        uses = list(zip(self.items, self.parents, strict=True))
        return Picture(_core.tree(self.item, self.value, uses, [("word", 3, self._words)]))

    def _repr_svg_(self) -> str | None:
        try:
            return self.tree().svg if self.items else None
        except Error:
            # It is too large to draw, so the notebook shows its text.
            return None
