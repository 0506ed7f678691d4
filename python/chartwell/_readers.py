"""Files of facts. Each reader takes a path or an open file, and returns facts that `|` joins with others."""

import os
from collections.abc import Callable
from typing import IO, Any, TypeAlias, TypedDict, Unpack

from . import _core
from ._containers import Row
from ._errors import Diagnostic, warn
from ._program import Program

Source: TypeAlias = str | os.PathLike[str] | IO[bytes] | IO[str]
Tables: TypeAlias = dict[str, list[Row]]


class ReadOptions(TypedDict, total=False):
    """What can be said about a file where its content does not say it. They are the command line's options."""

    encoding: str | None
    max_line: int
    header: bool | None
    delimiter: str | None
    decimal: str | None
    acceptor: bool | None


def read_table(source: Source, predicate: str, **options: Unpack[ReadOptions]) -> Tables:
    """The facts that `--load` reads from a table or a DIMACS graph, for a `predicate` such as `"edge/2"`."""
    name, arities = _parsed(predicate)
    if not arities:
        raise ValueError(f"give the number of arguments too, as in '{name}/2', to tell them from a value")
    return _read(_open(source, options).table, name, arities)


def read_matrix(source: Source, predicate: str, **options: Unpack[ReadOptions]) -> Tables:
    """The facts that `--matrix` reads from a matrix with or without labels, or from a `.npy` file."""
    return _read(_open(source, options).matrix, *_parsed(predicate))


def read_grammar(path: Source, **options: Unpack[ReadOptions]) -> Tables:
    """The facts that `--grammar` reads from a context-free grammar, for `std:parse`."""
    return _read(_open(path, options).grammar)


def read_arpa(source: Source, **options: Unpack[ReadOptions]) -> Tables:
    """The facts that `--arpa` reads from an n-gram model, for `std:arpa`."""
    return _read(_open(source, options).arpa)


def read_automaton(
    source: Source,
    name: str,
    program: Program | None = None,
    *,
    input_symbols: Source | None = None,
    output_symbols: Source | None = None,
    **options: Unpack[ReadOptions],
) -> Tables:
    """The facts that `--fst` reads from AT&T text. With a `program`, they have the form in which it reads them."""
    symbols = [None if table is None else _open(table, options) for table in (input_symbols, output_symbols)]
    predicates = [] if program is None else program._rules.schema.predicates
    return _read(_open(source, options).automaton, name, symbols, predicates)


def _parsed(predicate: str) -> tuple[str, list[int]]:
    name, slash, arity = predicate.rpartition("/")
    return (name, [int(arity)]) if slash and arity.isdecimal() else (predicate, [])


def _open(source: Source, options: ReadOptions) -> _core.Input:
    if isinstance(source, str | os.PathLike):
        return _core.Input(os.fspath(source), None, options)
    read: Callable[[], Any] | None = getattr(source, "read", None)
    if read is None:
        raise TypeError(f"a reader takes a path or an open file, and not a {type(source).__name__}")
    name = getattr(source, "name", None)
    content = read()
    if isinstance(content, str):
        content = content.encode()
        options = {**options, "encoding": "utf-8"}
    return _core.Input(name if isinstance(name, str) and name else "<stream>", content, options)


def _read(reader: Callable[..., Tables], *arguments: object) -> Tables:
    """The reader's notes become warnings also after an error, since a wrong guess may be its cause."""
    notes: list[Diagnostic] = []
    try:
        return reader(*arguments, notes)
    finally:
        warn(notes)
