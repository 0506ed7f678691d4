"""Functions that are written in Python, in the form in which the engine takes them."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, TypeAlias

Function: TypeAlias = Callable[..., Any]
Functions: TypeAlias = Mapping[str, Function | tuple[Function] | tuple[Function, Function | None]]
"""For each `name/arity`: a function, or a function and its derivative."""

Registered: TypeAlias = tuple[str, int, Function, Function | None]


def registered(functions: Functions | None) -> list[Registered]:
    if not isinstance(functions, Mapping | None):
        raise TypeError(f"functions are a dict from 'name/arity' to each, and not a {type(functions).__name__}")
    return [_registered(key, given) for key, given in (functions or {}).items()]


def _registered(key: str, given: object) -> Registered:
    name, slash, arity = str(key).rpartition("/")
    if not (name and slash and arity.isdecimal()):
        raise ValueError(f"a function is named with its number of arguments, as in 'softplus/1', and not {key!r}")
    match given if isinstance(given, tuple | list) else [given]:
        case [function] | [function, None] if callable(function):
            return name, int(arity), function, None
        case [function, derivative] if callable(function) and callable(derivative):
            return name, int(arity), function, partial(_slopes, derivative)
    raise TypeError(f"{key} must be a function, or a function and its derivative, and not {given!r}")


def _slopes(derivative: Function, *args: object) -> list[float]:
    """A derivative gives one number, or one for each argument."""
    slopes = derivative(*args)
    is_many = isinstance(slopes, Iterable) and getattr(slopes, "ndim", 1) > 0
    return [float(slope) for slope in slopes] if is_many else [float(slopes)]
