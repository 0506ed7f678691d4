"""Ground terms, as Python holds them."""

import math
from dataclasses import dataclass
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal
from typing import TypeAlias

from . import _core

Number: TypeAlias = int | float | Decimal
"""A `Decimal` is a number beyond the range of a float, such as the probability of a long text."""


@dataclass(frozen=True, slots=True, repr=False)
class Item:
    """A name with arguments, such as `edge("a", "b")`. It prints as the rule language writes it."""

    name: str
    args: tuple["Term", ...] = ()

    def __repr__(self) -> str:
        return _core.spell(self)


Term: TypeAlias = bool | Number | str | tuple["Term", ...] | Item
"""An argument or a value. A tuple is a list, and an `Item` is a compound term."""


def logarithm(value: Term) -> float:
    if not isinstance(value, Number) or value < 0:
        raise ValueError(f"{value!r} has no logarithm")
    if value == 0:
        return -math.inf
    return float(value.ln()) if isinstance(value, Decimal) else math.log(value)


def plus(a: Number, b: Number) -> Number:
    if isinstance(a, Decimal) or isinstance(b, Decimal):
        total = Context(Emin=MIN_EMIN, Emax=MAX_EMAX).add(Decimal(a), Decimal(b))
        return float(total) if abs(total.adjusted()) < 300 else total
    return a + b
