"""Each race's program against a sibling that is written differently, to show that no gain needs one spelling."""

import dataclasses
import math
from collections.abc import Iterator
from pathlib import Path

import races
from harness import Bench, Command, Failure, Figure, time_ratio

FOLDER = Path(__file__).resolve().with_name("siblings")


def sibling(name: str, command: Command) -> Command:
    if name == "treebank":
        return [*command, "--semiring=real"]
    options = [word for word in command[1:] if not str(word).startswith("std:") and not str(word).endswith(".dyna")]
    return [command[0], FOLDER / f"{name}.dyna", *options, *["--semiring=tropical"] * (name == "edit")]


def siblings(bench: Bench) -> Iterator[Figure]:
    for race in races.RACES:
        if not races.can_run(bench, race.prepare):
            continue
        # The neighborhood of the race depends on the seed, and that of its sibling does not.
        work = race.prepare(dataclasses.replace(bench, seed=0) if race.name == "contrastive" else bench)
        original, other = bench.fastest((work.command, 1), (sibling(race.name, work.command), 1))
        answers = work.answer(original.records), work.answer(other.records)
        if race.name != "treebank" and not math.isclose(*answers, rel_tol=work.tolerance):
            raise Failure(f"{race.name} answers {answers[0]}, and its sibling {answers[1]}")
        yield time_ratio(f"{race.name}: time of a sibling / the original", other.seconds, original.seconds, 2)
