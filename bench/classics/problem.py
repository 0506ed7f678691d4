"""What a benchmark's inputs are made with, and what it says about them."""

import itertools
import json
import math
import random
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Records = list[dict[str, Any]]
# A peer prints rows of numbers: a key, which may be empty, and then its value.
Answers = dict[tuple[int, ...], float]

AMINO_ACIDS = "abcdefghijklmnopqrst"
BASES = "abcd"


class NoData(Exception):
    """A benchmark needs a corpus, and none was given."""


def field(name: str) -> Callable[[Records], Answers]:
    """Reads one field of each line, keyed by the line's example or iteration and by its item's arguments."""

    def answers(records: Records) -> Answers:
        found = {}
        for record in records:
            numbers = [record[key] for key in ("example", "iteration") if key in record]
            found[(*numbers, *record.get("args", ()))] = float(record[name] or 0)
        return found

    return answers


VALUES = field("value")


@dataclass(frozen=True)
class Problem:
    """How to ask chartwell about the inputs that have been written, and how to read its answer."""

    command: str
    # About how many items the largest chart has, as the rules define it.
    items: int
    answer: Callable[[Records], Answers] = VALUES
    tolerance: float = 1e-7


@dataclass(frozen=True)
class Inputs:
    """Writes into a folder, where each NAME.tsv is loaded as NAME, each.* are the examples, and target.txt has their
    second sentences."""

    folder: Path
    dice: random.Random
    scale: float
    data: Path | None

    def size(self, full: int, dimensions: int) -> int:
        """A length that is `full` at scale 1, where the work grows as its power `dimensions`."""
        return round(full * math.pow(self.scale, 1 / dimensions))

    def count(self, full: int) -> int:
        """A number of examples that is `full` at scale 1."""
        return math.ceil(full * self.scale)

    def rows(self, name: str, rows: Iterable[Iterable[object]]) -> None:
        (self.folder / f"{name}.tsv").write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))

    def number(self, name: str, value: int) -> None:
        self.rows(name, [[value]])

    def table(self, name: str, draw: Callable[[], float], *axes: int | Iterable[object]) -> None:
        """A value for each combination of the axes' terms. An integer stands for its range."""
        keys = itertools.product(*(range(axis) if isinstance(axis, int) else axis for axis in axes))
        self.rows(name, ((*key, draw()) for key in keys))

    def sentences(self, sentences: Iterable[Iterable[str]], file: str = "each.txt") -> None:
        (self.folder / file).write_text("".join(" ".join(words) + "\n" for words in sentences))

    def corpus(self, full: int, alphabet: Sequence[str], low: int, high: int, file: str = "each.txt") -> list[int]:
        """Writes random sentences of `low` to `high` words, and returns their lengths."""
        lengths = [self.dice.randint(low, high) for _ in range(self.count(full))]
        self.sentences((self.dice.choices(alphabet, k=length) for length in lengths), file)
        return lengths

    def json_lines(self, examples: Iterable[dict[str, list[list[int]]]]) -> None:
        (self.folder / "each.jsonl").write_text("".join(json.dumps(example) + "\n" for example in examples))

    def mutated(self, letters: Sequence[str], alphabet: str, rate: float) -> list[str]:
        """A copy in which this share of the letters is changed, and about as many are dropped or added."""
        copy = []
        for letter in letters:
            chance = self.dice.random() / rate
            if chance < 1:
                copy.append(self.dice.choice(alphabet))
            elif chance < 1.5:
                copy += [letter, self.dice.choice(alphabet)]
            elif chance > 2:
                copy.append(letter)
        return copy


Builder = Callable[[Inputs], Problem]


def by_name(*builders: Builder) -> dict[str, Builder]:
    return {builder.__name__.replace("_", "-"): builder for builder in builders}


def numerals(count: int) -> list[str]:
    return [str(number) for number in range(count)]
