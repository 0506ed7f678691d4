"""From facts and examples to the tables that the engine takes."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from . import _core
from ._containers import Reading, Row, readings
from ._terms import Term

Facts: TypeAlias = Mapping[str, Any]
"""For each predicate, as `name` or `name/arity`: its rows, a dict, an array, a frame, a graph or a single term."""

Example: TypeAlias = Facts | str | Sequence[str]
"""Facts; or a sentence, as its words or as text with spaces between them."""

Table: TypeAlias = tuple[str, int, list[Row]]

# As in a file of text, a no-break space is part of a word.
_WORD = re.compile(r"[^ \t\n\f\r]+")


@dataclass(frozen=True)
class Corpus:
    """A file of examples, which is streamed. `columns` and `format` are `--columns` and `--each-format`."""

    path: str | os.PathLike[str]
    columns: Sequence[str] | None = None
    format: str | None = None
    encoding: str | None = None
    probabilities: bool = False
    """Whether the scores of PLF lattices are probabilities, and not their logarithms."""
    target: "Corpus | str | os.PathLike[str] | None" = None
    """The other side of a parallel text. A path is read as this file is, unless it has another extension."""
    links: str | os.PathLike[str] | None = None
    """A file of word alignments between the two sides."""
    max_line: int | None = None
    max_depth: int | None = None


def sentence(words: str | Sequence[Term], **columns: Sequence[Term]) -> dict[str, list[Row]]:
    """The facts `word(W, I, I + 1)` and `length(N)`, and a predicate shaped like `word` for each of `columns`."""
    columns = {"word": words, **columns}
    columns = {name: _WORD.findall(column) if isinstance(column, str) else column for name, column in columns.items()}
    length = len(columns["word"])
    facts: dict[str, list[Row]] = {"length/1": [(length,)]}
    for name, column in columns.items():
        if len(column) != length:
            raise ValueError(f"the sentence has {length} words, but {len(column)} of {name}")
        facts[f"{name}/3"] = [(token, at, at + 1) for at, token in enumerate(column)]
    return facts


class Schema:
    """The predicates of a program, which tell whether the last column of a row is an argument or a value."""

    def __init__(self, program: _core.Program) -> None:
        self.inputs, self.predicates = program.predicates()
        self.arities: dict[str, list[int]] = {}
        for name, arity in self.predicates:
            self.arities.setdefault(name, []).append(arity)
        # A term in an argument, such as y(I) in emit(I, y(I)), is an item once it is given.
        for name, arity in [mention for mention in program.mentions() if mention[0] not in self.arities]:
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
        name, known = self._known(key)
        possible = readings(key, data)
        fitting = (reading for reading in possible if any(arity in known for arity in _arities(reading)))
        reading = next(fitting, possible[0])
        rows = reading.rows
        if not rows:
            inputs = [arity for arity in known if (name, arity) in self.inputs]
            return [(name, arity, rows) for arity in inputs or known]
        width = len(rows[0])
        if (odd := next((at for at, row in enumerate(rows) if len(row) != width), None)) is not None:
            raise ValueError(f"row {odd} of {key} has {len(rows[odd])} columns, but the first has {width}")
        return [(*self.predicate(key, _arities(reading)), rows)]


def _arities(reading: Reading) -> list[int]:
    """Those that the first row fits."""
    if not reading.rows:
        return []
    width = len(reading.rows[0])
    return [width - 1] if reading.has_values else [width - 1, width]


def _listed(name: str, arities: Sequence[int], word: str) -> str:
    return f" {word} ".join(f"{name}/{arity}" for arity in arities if arity >= 0)
