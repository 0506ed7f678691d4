"""The settings of training, and what it reports."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypedDict

from . import _core
from ._results import Answers
from ._terms import Item, Term


class Model(Answers):
    """The values of a program's parameters and corpus-level items. Its file is the command line's."""

    def __init__(self, native: _core.Model) -> None:
        self._native = native

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Model":
        return Model(_core.Model.load(path))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the model atomically: `path` then holds either the old file or the new one."""
        self._native.save(path)

    @cached_property
    def _pairs(self) -> list[tuple[Item, Term]]:  # type: ignore[override]
        return self._native.items()

    def __reduce__(self) -> tuple[Callable[[bytes], "Model"], tuple[Any, ...]]:
        return _unpickled, (self._native.to_bytes(),)


def _unpickled(data: bytes) -> Model:
    return Model(_core.Model.from_bytes(data))


class Settings(TypedDict, total=False):
    """The options of `chartwell train`, with the same defaults."""

    method: str
    iterations: int
    tolerance: float
    l2: float
    l1: float
    smoothing: float
    rate: float
    batch_size: int
    seed: int
    random_start: bool
    restarts: int
    patience: int | None
    extend: bool
    average: bool
    beta_min: float
    beta_rate: float
    degree: int | None
    aggressiveness: float
    classes: int
    memory_bytes: int | None


@dataclass(frozen=True)
class Iteration:
    """The state of training at the start of a run, or after an update."""

    iteration: int
    objective: float
    """The declared objective less the penalty (plus, for `minimize`)."""
    held_out: float | None
    restart: int
    beta: float | None


@dataclass(frozen=True)
class Trained:
    """The result of training."""

    model: Model = field(repr=False)
    objective: float
    held_out: float | None
    iteration: int
    """The iteration, and `restart` the run, that the model comes from."""
    restart: int
    stop: str
    """Why training stopped, as in "the objective converged"."""
    history: list[Iteration] = field(repr=False)
