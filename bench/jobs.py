"""Whole jobs on the built-in programs, with the commands of docs/jobs.md."""

import gzip
import json
import math
import random
import re
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import parasail
from Bio.Align import PairwiseAligner, substitution_matrices
from harness import Bench, Command, Failure, Figure, time_ratio, timed
from hmmlearn.hmm import GaussianHMM
from numpy.typing import NDArray

Array = NDArray[np.float64]
MODEL = "job.model"


def output(bench: Bench, command: Command) -> str:
    return subprocess.check_output([bench.binary, *command], cwd=bench.scratch, text=True)


def scores(bench: Bench, kind: str, predicted: str, gold: str | Path, *options: str) -> dict[str, float]:
    lines = output(
        bench, ["score", kind, bench.write("predicted", predicted), "--gold", gold, "--format=json", *options]
    )
    return {score["name"]: 100 * score["value"] for score in map(json.loads, lines.splitlines())}


def treebank(bench: Bench) -> Iterator[Figure]:
    """Trains on all but the last 314 trees of the sample, and parses those of them that have up to 20 words."""
    text = gzip.decompress((bench.data / "ptb-sample/wsj_0001-0199.mrg.gz").read_bytes()).decode()
    trees = [tree for tree in re.split(r"(?m)^(?=\()", text) if tree.startswith("(")]
    short = [tree for tree in trees[-314:] if len(re.findall(r"\((?!-NONE-)[^\s()]+ [^\s()]+\)", tree)) <= 20]
    train = bench.write("train.mrg", "".join(trees[:-314]))
    test = bench.write("test.mrg", "".join(short))
    bench.once(["train", "std:treebank", "--each", train, "--method=count", "--out", MODEL])
    for name in ["std:treebank", "std:treebank/max-recall"]:
        best = ["best", name, "--model", MODEL, "--each", test, "--format=tree"]
        parses, seconds = timed(partial(output, bench, best))
        f1 = scores(bench, "brackets", parses, test, "--collins")["labelled_f1"]
        yield Figure(f"{name}: labelled F1", f1, 75, f"{len(short)} sentences in {seconds:.1f} s", at_least=True)


def dependency(bench: Bench) -> Iterator[Figure]:
    """The English Web Treebank, with gold tags, on two threads."""
    train = bench.data / "ud-ewt/en_ewt-ud-train.conllu.gz"
    test = bench.data / "ud-ewt/en_ewt-ud-test.conllu"
    options = ["--method=lbfgs", "--l2=1", "--iterations=50", "--out", MODEL]
    run = bench.once(["train", "std:dependency", "--each", train, *options], threads=2)
    yield Figure("dependency: minutes to train", run.seconds / 60, 5, "")
    yield Figure("dependency: GB to train", run.peak_bytes / 1e9, 4, "")
    best: Command = ["best", "std:dependency", "--model", MODEL, "--each", test, "--format=conllu"]
    parses, seconds = timed(partial(output, bench, best))
    found = scores(bench, "attachments", parses, test)
    yield Figure("dependency: UAS", found["uas"], 83, f"LAS {found['las']:.2f}, in {seconds:.1f} s", at_least=True)


AMINO_ACIDS = "ARNDCQEGHILKMFPSTWYV"
GAP_OPEN = 11
GAP_EXTEND = 1


def relative(dice: random.Random, protein: str) -> str:
    """A protein with other ends, a third of its letters changed, and some lost or gained."""
    letters = dice.choices(AMINO_ACIDS, k=len(protein) // 5)
    for letter in protein[len(protein) // 5 :]:
        fate = dice.random()
        if fate < 0.02:
            letters += dice.choices(AMINO_ACIDS, k=dice.randint(2, 4))
        elif fate > 0.05:
            letters.append(letter if fate > 0.35 else dice.choice(AMINO_ACIDS))
    return "".join(letters)


def score_of_rows(top: str, bottom: str, matrix: dict[tuple[str, str], float]) -> float:
    gaps = re.findall("-+", f"{top} {bottom}")
    pairs = sum(matrix[pair] for pair in zip(top, bottom, strict=True) if "-" not in pair)
    return pairs - sum(GAP_OPEN + GAP_EXTEND * (len(gap) - 1) for gap in gaps)


def align(bench: Bench, count: int, length: int) -> Iterator[Figure]:
    """Every side finds each pair's best local alignment under BLOSUM62, and its two rows."""
    dice = random.Random(bench.seed)
    sources = [
        "".join(dice.choices(AMINO_ACIDS, k=dice.randint(length * 3 // 4, length * 5 // 4))) for _ in range(count)
    ]
    targets = [relative(dice, source) for source in sources]
    blosum = substitution_matrices.load("BLOSUM62")
    aligner = PairwiseAligner(
        mode="local", substitution_matrix=blosum, open_gap_score=-GAP_OPEN, extend_gap_score=-GAP_EXTEND
    )
    command = ["best", "std:sequence/local", f"--matrix=substitution={bench.write('blosum62', str(blosum))}"]
    for option, proteins in [("each", sources), ("target", targets)]:
        records = "".join(f">p{number}\n{protein}\n" for number, protein in enumerate(proteins))
        command.append(f"--{option}={bench.write(f'{option}.fasta', records)}")

    def chartwell() -> list[tuple[str, str]]:
        blocks = output(bench, [*command, "--format=alignment", "--threads=1"]).strip().split("\n\n")
        return [(top.split()[2], bottom.split()[2]) for _, top, bottom in map(str.splitlines, blocks)]

    def biopython() -> list[tuple[str, str]]:
        firsts = (aligner.align(source, target)[0] for source, target in zip(sources, targets, strict=True))
        return [(first[0], first[1]) for first in firsts]

    def striped() -> list[tuple[str, str]]:
        pairs = zip(sources, targets, strict=True)
        results = (parasail.sw_trace_striped_16(*pair, GAP_OPEN, GAP_EXTEND, parasail.blosum62) for pair in pairs)
        return [(result.traceback.query, result.traceback.ref) for result in results]

    expected = [aligner.score(source, target) for source, target in zip(sources, targets, strict=True)]
    seconds = dict.fromkeys([chartwell, biopython, striped], math.inf)
    for _ in range(bench.rounds):
        for side in seconds:
            rows, taken = timed(side)
            if [score_of_rows(top, bottom, blosum) for top, bottom in rows] != expected:
                raise Failure(f"the rows of {side.__name__} do not have the best scores")
            seconds[side] = min(seconds[side], taken)
    what = f"{count} pairs of {length}: time /"
    yield time_ratio(f"{what} Biopython", seconds[chartwell], seconds[biopython], 1)
    yield time_ratio(f"{what} parasail", seconds[chartwell], seconds[striped], 1 if bench.goal else math.inf)


def alignment(bench: Bench) -> Iterator[Figure]:
    yield from align(bench, 500, 350)
    yield from align(bench, 5, 3000)


@dataclass(frozen=True)
class Shape:
    steps: int
    states: int
    dimensions: int


def draw_series(dice: np.random.Generator, shape: Shape) -> Array:
    """The states last for about ten steps, and their Gaussians overlap."""
    means = dice.normal(0, 1.5, (shape.states, shape.dimensions))
    deviations = dice.uniform(0.5, 1.5, means.shape)
    stretches = np.cumsum(dice.random(shape.steps) < 0.1)
    states = dice.integers(shape.states, size=shape.steps + 1)[stretches]
    return np.asarray(dice.normal(means[states], deviations[states]))


def fit_gaussians(bench: Bench, shape: Shape) -> Figure:
    """Each side starts in its own way. Chartwell is timed for as many iterations as reach hmmlearn's likelihood."""
    series = draw_series(np.random.default_rng(bench.seed), shape)
    np.save(bench.scratch / "series.npy", series)

    def peer() -> float:
        model = GaussianHMM(shape.states, n_iter=1000, random_state=bench.seed, implementation="scaling")
        return float(model.fit(series).monitor_.history[-1])

    fits = [timed(peer) for _ in range(bench.rounds)]
    likelihood, theirs = min(fits, key=lambda fit: fit[1])
    settings = bench.write("states.dyna", f"states := {shape.states}.")
    train = ["train", "std:gaussian-hmm", settings, "--matrix=x=series.npy", "--method=em", "--out", MODEL]
    records = bench.once([*train, "--iterations=1000", "--tolerance=1e-9"]).records
    enough = [record["iteration"] for record in records if record["objective"] >= likelihood]
    if not enough:
        raise Failure(f"chartwell ends at {records[-1]['objective']}, and hmmlearn at {likelihood}")
    [run] = bench.fastest(([*train, f"--iterations={enough[0]}", "--tolerance=0"], 1))
    what = f"{shape.steps} by {shape.dimensions}, {shape.states} states: time / hmmlearn"
    detail = f"{run.seconds:.3f} s / {theirs:.3f} s, to {likelihood:.2f}; it ends at {records[-1]['objective']:.2f}"
    return Figure(what, run.seconds / theirs, 1, detail)


def gaussian_hmm(bench: Bench) -> Iterator[Figure]:
    for shape in [Shape(50_000, 3, 1), Shape(20_000, 4, 3), Shape(20_000, 8, 13)]:
        yield fit_gaussians(bench, shape)
