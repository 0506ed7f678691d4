"""Single queries on a bound program against the same queries in one batch, in one process.

It stands apart from run.py, since it needs a release build of the Python package, and Linux.

    pip install . && python bench/bound.py DIR
"""

import argparse
import os
import random
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from harness import Failure, Figure, timed

import chartwell
from chartwell import Example, Facts, Program

QUERIES = 10_000
# Memory is compared from the end of this many queries on.
WARM_QUERIES = 1_000

NEAR = """
:- input road/2 min=.
near(V) min= 0 for source(V).
near(V) min= near(U) + road(U, V) for near(U) + road(U, V) < 1.
"""


def resident_megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


def race(what: str, program: Program, facts: Facts, query: str, examples: Sequence[Example]) -> Iterator[Figure]:
    """Both times include the shared facts. The batch has all cores, and the single queries come one after another."""

    def singly() -> list[chartwell.Answers]:
        bound = program.bind(facts)
        return [bound.run(example, query) for example in examples]

    bound = program.bind(facts)
    for example in examples[:WARM_QUERIES]:
        bound.run(example, query)
    before = resident_megabytes()
    for example in examples:
        bound.run(example, query)
    growth = resident_megabytes() - before

    expected, base = timed(lambda: program.run(facts, query, examples=examples))
    found, seconds = timed(singly)
    if found != expected or not any(found):
        raise Failure(f"{what}: the answers differ from those of the batch, or there are none")
    yield Figure(f"{what}: single queries / one batch", seconds / base, 3, f"{seconds:.2f} s / {base:.2f} s")
    yield Figure(f"{what}: growth of memory, in MB", growth, 2, f"over {len(examples)} queries")


def roads(data: Path, dice: random.Random) -> Iterator[Figure]:
    facts = chartwell.read_table(data / "graphs/sydney.tsv", "road/2")
    places = sorted({row[0] for row in facts["road/2"]})
    examples = [{"source": [place]} for place in dice.choices(places, k=QUERIES)]
    return race("roads", Program(NEAR), facts, "near(V)", examples)


def grammar(data: Path, dice: random.Random) -> Iterator[Figure]:
    facts = chartwell.read_grammar(data / "grammars-nltk/atis.cfg", encoding="latin1")
    lines = (data / "grammars-nltk/atis.sen").read_text().splitlines()
    examples = dice.choices([line for line in lines if 0 < len(line.split()) <= 6], k=QUERIES)
    return race("grammar", Program.load("std:parse"), facts, "goal", examples)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, metavar="DIR", help="the folder of corpora")
    parser.add_argument("--seed", type=int, default=0, help="other queries")
    args = parser.parse_args()
    dice = random.Random(args.seed)
    figures = [*roads(args.data, dice), *grammar(args.data, dice)]
    print(*figures, sep="\n")
    return 0 if all(figure.holds for figure in figures) else 1


if __name__ == "__main__":
    sys.exit(main())
