"""From rows, dicts, arrays, data frames and files to the tables that the engine takes."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from . import _core
from ._errors import warn
from ._terms import Item, Term

Facts: TypeAlias = Mapping[str, Any]
"""For each predicate, as `name` or `name/arity`: its rows, a dict, an array, a data frame or a single term."""

Example: TypeAlias = Facts | str | Sequence[str]
"""Facts; or a sentence, as its words or as text with spaces between them."""

Row: TypeAlias = Sequence[Any]
Table: TypeAlias = tuple[str, int, list[Row]]


@dataclass(frozen=True)
class Corpus:
    """A file of examples, which is streamed. `columns` and `format` are `--columns` and `--each-format`."""

    path: str | os.PathLike[str]
    columns: Sequence[str] | None = None
    format: str | None = None
    encoding: str | None = None
    probabilities: bool = False
    """Whether the scores of PLF lattices are probabilities, and not their logarithms."""


def sentence(words: str | Sequence[Term], **columns: Sequence[Term]) -> dict[str, list[Row]]:
    """The facts `word(W, I, I + 1)` and `length(N)`, and a predicate shaped like `word` for each of `columns`."""
    columns = {"word": words, **columns}
    columns = {name: column.split() if isinstance(column, str) else column for name, column in columns.items()}
    length = len(columns["word"])
    facts: dict[str, list[Row]] = {"length/1": [(length,)]}
    for name, column in columns.items():
        if len(column) != length:
            raise ValueError(f"the sentence has {length} words, but {len(column)} of {name}")
        facts[f"{name}/3"] = [(token, at, at + 1) for at, token in enumerate(column)]
    return facts


def read_grammar(path: str | os.PathLike[str]) -> dict[str, list[Row]]:
    """The facts that `--grammar` reads from a context-free grammar, for `std:parse`."""
    items, notes = _core.read_grammar(os.fspath(path))
    warn(notes)
    facts: dict[str, list[Row]] = {}
    for item, value in items:
        facts.setdefault(f"{item.name}/{len(item.args)}", []).append((*item.args, value))
    return facts


class Schema:
    """The predicates of a program, which tell whether the last column of a row is an argument or a value."""

    def __init__(self, program: _core.Program) -> None:
        self.inputs, self.predicates = program.predicates()
        self.arities: dict[str, list[int]] = {}
        for name, arity in self.predicates:
            self.arities.setdefault(name, []).append(arity)

    def tables(self, facts: Facts | None) -> list[Table]:
        if not isinstance(facts, Mapping | None):
            raise TypeError(f"facts are a dict from predicates to their rows, and not a {type(facts).__name__}")
        return [table for key, data in (facts or {}).items() for table in self._tables(key, data)]

    def examples(self, examples: Iterable[Example]) -> Iterator[list[Table]]:
        if isinstance(examples, str | os.PathLike | Mapping):
            raise TypeError("examples are a list, or a Corpus for a file")
        return (self.tables(example if isinstance(example, Mapping) else sentence(example)) for example in examples)

    def predicate(self, key: str, fitting: Sequence[int]) -> tuple[str, int]:
        """The name and arity that `key` stands for, where the data has one of the `fitting` arities."""
        name, known = self._known(key)
        found = [arity for arity in known if arity in fitting]
        found = [arity for arity in found if (name, arity) in self.inputs] or found
        if len(found) > 1:
            raise ValueError(f"the rows of {name} fit {_listed(name, found, 'and')}; name one of them as the key")
        if not found:
            raise ValueError(f"the data fits {_listed(name, fitting, 'or')}, but not {_listed(name, known, 'or')}")
        return name, found[0]

    def _known(self, key: str) -> tuple[str, list[int]]:
        if not isinstance(key, str):
            raise TypeError(f"a key of the facts names a predicate, and {key!r} is not a string")
        name, slash, arity = key.rpartition("/")
        if slash and arity.isdecimal():
            return name, [int(arity)]
        if key not in self.arities:
            inputs = ", ".join(f"{name}/{arity}" for name, arity in self.inputs) or "none"
            raise ValueError(
                f"the program does not read {key}; its inputs are {inputs}. "
                f"To give it all the same, add its arity, as in '{key}/2'"
            )
        return key, self.arities[key]

    def _tables(self, key: str, data: object) -> list[Table]:
        rows, has_values = _rows(data)
        if not rows:
            name, known = self._known(key)
            inputs = [arity for arity in known if (name, arity) in self.inputs]
            return [(name, arity, rows) for arity in inputs or known]
        width = len(rows[0])
        if (odd := next((at for at, row in enumerate(rows) if len(row) != width), None)) is not None:
            raise ValueError(f"row {odd} of {key} has {len(rows[odd])} columns, but the first has {width}")
        return [(*self.predicate(key, [width - 1] if has_values else [width - 1, width]), rows)]


def _listed(name: str, arities: Sequence[int], word: str) -> str:
    return f" {word} ".join(f"{name}/{arity}" for arity in arities if arity >= 0)


def _rows(data: Any) -> tuple[list[Row], bool]:  # noqa: ANN401
    """The rows, and whether the last column is surely a value."""
    if hasattr(data, "itertuples"):
        return list(data.itertuples(index=False, name=None)), False
    if hasattr(data, "iter_rows"):
        return list(data.iter_rows()), False
    if hasattr(data, "items"):
        return [(*key, value) if isinstance(key, tuple) else (key, value) for key, value in data.items()], True
    if hasattr(data, "__array__") and not _is_numpy_scalar(data):
        return _cells(data), True
    if isinstance(data, str | bytes | Item) or not isinstance(data, Iterable):
        return [(data,)], False
    return [row if isinstance(row, tuple | list) else (row,) for row in data], False


def _is_numpy_scalar(data: object) -> bool:
    return "numpy" in sys.modules and isinstance(data, sys.modules["numpy"].generic)


def _cells(data: Any) -> list[Row]:  # noqa: ANN401
    """A row for each cell that is not masked: its indexes, and its value."""
    # NumPy takes longer to import than the command takes to run.
    import numpy as np

    array = np.ma.asarray(data.detach().cpu().numpy() if hasattr(data, "detach") else data)
    present = ~np.ma.getmaskarray(array)
    return list(zip(*np.argwhere(present).T.tolist(), array.data[present].tolist(), strict=True))
