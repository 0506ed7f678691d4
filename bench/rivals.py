"""Races against general tools of the field: NLTK's parser, the Datalog compiler Ascent, and OpenFst."""

import itertools
import math
import random
import subprocess
from collections.abc import Iterator
from pathlib import Path

import nltk
import pywrapfst
from harness import Bench, Command, Figure
from races import Race, Work, generate, total

HERE = Path(__file__).resolve().parent


def viterbi(bench: Bench) -> Work:
    """Three sentences of ten words with 10,668 rules. NLTK has no time for more."""
    path = bench.data / "grammars-eisner/wallstreet.gr"
    rows = [line.split("\t") for line in path.read_text().splitlines()]
    symbols = {left: nltk.Nonterminal(left) for _, left, _ in rows}
    productions = [
        nltk.ProbabilisticProduction(symbols[left], [symbols.get(s, s) for s in right.split()], prob=float(weight))
        for weight, left, right in rows
    ]
    parser = nltk.ViterbiParser(nltk.PCFG(symbols["ROOT"], productions), max_time=None)
    sentences = list(itertools.islice((words for words in generate(path, bench.seed) if len(words) == 10), 3))
    each = bench.sentences("sentences.txt", sentences)
    return Work(
        ["best", "std:parse", "--grammar", path, "--each", each, "--show=phrase(X, I, K)"],
        total("log"),
        lambda: math.fsum(math.log(next(parser.parse(words)).prob()) for words in sentences),
    )


def datalog(bench: Bench, name: str, tables: dict[str, list[list[str]]]) -> Work:
    """Ascent's program is compiled beforehand, and then timed as a process that reads the same files."""
    subprocess.run(["cargo", "build", "--release", "--examples", "--quiet"], cwd=HERE / "ascent", check=True)
    loads = [bench.table(table, rows) for table, rows in tables.items()]
    peer: Command = [HERE / "ascent/target/release/examples/peer", name, *(f"{table}.tsv" for table in tables)]
    command: Command = ["run", HERE / f"programs/{name}.dyna", *loads, "--no-header", "--query=total"]
    return Work(command, total("value"), lambda: float(subprocess.check_output(peer, cwd=bench.scratch)))


def closure(bench: Bench) -> Work:
    """The first 8,000 nodes of a Gnutella network."""
    lines = (bench.data / "graphs/p2p-Gnutella31.txt").read_text().splitlines()
    edges = [line.split() for line in lines if not line.startswith("#")]
    return datalog(bench, "closure", {"edge": [edge for edge in edges if max(map(int, edge)) < 8000 - bench.seed]})


def points_to(bench: Bench) -> Work:
    """The C program HMMER."""

    def facts(*names: str) -> list[list[str]]:
        texts = ((bench.data / f"datalog-hmmer/facts/{name}.facts").read_text() for name in names)
        return [line.split("\t") for line in sorted({line for text in texts for line in text.splitlines()})]

    takes, flow = facts("HeapAlloc", "StackAlloc", "Global"), facts("DirectFlow")
    return datalog(bench, "points-to", {"takes": takes, "flow": flow, "load": facts("Load"), "store": facts("Store")})


def rescoring(bench: Bench) -> Work:
    """A lattice of 2,000 positions with 20 words at each, under a language model of 77,699 arcs."""
    path, draw = bench.data / "fst/small_lm.fsm", random.Random(bench.seed)
    model = [line.split("\t") for line in path.read_text().splitlines()]
    words = [row[2] for row in model if len(row) > 2 and row[2] != "<epsilon>"]
    choices = [dict.fromkeys(draw.choices(words, k=20)) for _ in range(2000)]
    lattice = [[str(i), str(i + 1), word, f"{draw.random():.3f}"] for i, own in enumerate(choices) for word in own]
    lattice.append([str(len(choices))])
    labels = {word: str(label) for label, word in enumerate(dict.fromkeys(["<epsilon>", *words]))}

    def compiled(rows: list[list[str]]) -> pywrapfst.MutableFst:
        compiler = pywrapfst.Compiler(acceptor=True)
        for row in rows:
            compiler.write(" ".join([*row[:2], *(labels[word] for word in row[2:3]), *row[3:]]) + "\n")
        return compiler.compile().arcsort()

    first, second = compiled(lattice), compiled(model)

    def peer() -> float:
        best = pywrapfst.shortestpath(pywrapfst.compose(first, second))
        return float(pywrapfst.shortestdistance(best, reverse=True)[best.start()])

    file = bench.write("lattice.txt", "".join("\t".join(row) + "\n" for row in lattice))
    automata = [f"--fst=lattice={file}", f"--fst=lm={path}", "--acceptor"]
    # OpenFst's weights have single precision.
    return Work(["run", HERE / "programs/rescore.dyna", *automata, "--query=total"], total("value"), peer, 1e-4)


def nltk_race(bench: Bench) -> Iterator[Figure]:
    for figure in Race("nltk", viterbi, "NLTK", 1, 1)(bench):
        yield Figure("nltk: speed / NLTK", 1 / figure.value, 200, figure.detail, at_least=True)


RACES = [
    Race("closure", closure, "Ascent", 2, 2),
    Race("points-to", points_to, "Ascent", 2, 2),
    Race("rescoring", rescoring, "OpenFst", 2, 2),
]
