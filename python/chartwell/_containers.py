"""The rows in each kind of container. Other libraries' are known by their methods, so none is imported."""

import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, TypeAlias

from ._terms import Item

Row: TypeAlias = Sequence[Any]

_ACCEPTED = (
    "rows, a dict, an array, a tensor, a sparse matrix, a data frame, an Arrow table, a NetworkX graph or one term"
)


@dataclass(frozen=True)
class Reading:
    rows: list[Row]
    has_values: bool
    """Whether the last column is surely a value."""


def readings(key: str, data: Any) -> list[Reading]:  # noqa: ANN401
    """The ways to read the data of a predicate. The first that fits its arity counts."""
    if hasattr(data, "itertuples"):
        return _frame(data)
    if hasattr(data, "iter_rows"):
        return [Reading(list(data.iter_rows()), False)]
    if hasattr(data, "column_names") and hasattr(data, "to_pylist"):
        return [Reading(list(zip(*(column.to_pylist() for column in data.columns), strict=True)), False)]
    if hasattr(data, "tocoo"):
        return [Reading(_stored_cells(data), True)]
    if hasattr(data, "is_directed") and hasattr(data, "edges"):
        return [Reading(_edges(data), True)]
    if hasattr(data, "items"):
        return [Reading([(*_columns(args), value) for args, value in data.items()], True)]
    if isinstance(data, str | int | float | Decimal | Item | None) or _is_numpy_scalar(data):
        return [Reading([(data,)], False)]
    if hasattr(data, "__array__"):
        return [Reading(_cells(data), True)]
    if isinstance(data, bytes) or not isinstance(data, Iterable):
        raise TypeError(f"{key} is given as a {type(data).__name__}, and must be {_ACCEPTED}")
    return [Reading([row if isinstance(row, tuple | list) else (row,) for row in data], False)]


def _columns(key: object) -> tuple[Any, ...]:
    return key if isinstance(key, tuple) else (key,)


def _is_numpy_scalar(data: object) -> bool:
    return "numpy" in sys.modules and isinstance(data, sys.modules["numpy"].generic)


def _frame(frame: Any) -> list[Reading]:  # noqa: ANN401
    """An index of integers without a name only numbers the rows. Any other holds keys, if the arity has room."""
    index = frame.index
    plain = Reading(list(frame.itertuples(index=False, name=None)), False)
    if index.nlevels == 1 and index.name is None and index.dtype.kind in "iu":
        return [plain]
    keys = list(index) if index.nlevels > 1 else [(key,) for key in index]
    values = plain.rows or [()] * len(keys)
    return [Reading([(*key, *row) for key, row in zip(keys, values, strict=True)], False), plain]


def _stored_cells(matrix: Any) -> list[Row]:  # noqa: ANN401
    stored = matrix.tocoo(copy=True)
    stored.sum_duplicates()
    axes = stored.coords if hasattr(stored, "coords") else (stored.row, stored.col)
    return list(zip(*(axis.tolist() for axis in axes), stored.data.tolist(), strict=True))


def _edges(graph: Any) -> list[Row]:  # noqa: ANN401
    """An edge without a weight is true, which counts as 1. An undirected one goes both ways."""
    edges: list[Row] = list(graph.edges(data="weight", default=True))
    if graph.is_directed():
        return edges
    return edges + [(end, start, weight) for start, end, weight in edges if start != end]


def _cells(data: Any) -> list[Row]:  # noqa: ANN401
    """A row for each cell that is not masked: its indexes, and its value."""
    # NumPy takes longer to import than the command takes to run.
    import numpy as np

    array = np.ma.asarray(data.detach().cpu().numpy() if hasattr(data, "detach") else data)
    present = ~np.ma.getmaskarray(array)
    return list(zip(*np.argwhere(present).T.tolist(), array.data[present].tolist(), strict=True))
