"""Errors and warnings, each with its place."""

import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

Kind: TypeAlias = Literal["program", "data", "io", "evaluation", "limit", "other"]


@dataclass(frozen=True)
class Diagnostic:
    """What is wrong, where, and what to do about it. It prints as the command line shows it."""

    severity: Literal["error", "warning", "note"]
    message: str
    file: str | None
    line: int | None
    column: int | None
    help: str | None
    _text: str = field(repr=False)

    def __str__(self) -> str:
        return self._text


class Error(Exception):
    """Something is wrong in the program, the data or the evaluation."""

    __module__ = "chartwell"

    def __init__(self, diagnostics: list[Diagnostic], kind: Kind = "other") -> None:
        super().__init__(diagnostics)
        self.diagnostics = diagnostics
        self.kind = kind

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.diagnostics)).removeprefix("error: ")


class ChartwellWarning(UserWarning):
    """A result may not be what was meant, or a guess was made about a file."""

    __module__ = "chartwell"


def warn(diagnostics: Iterable[Diagnostic]) -> None:
    """Issues warnings from the line that called this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    for diagnostic in diagnostics:
        warnings.warn(str(diagnostic).removeprefix("warning: "), ChartwellWarning, stacklevel=level)
