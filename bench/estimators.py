"""What the papers' estimators cost."""

from collections.abc import Iterator

import races
from harness import Bench, Command, Figure, time_ratio
from scaling import peak


def m_estimator(bench: Bench) -> Iterator[Figure]:
    """A hundred iterations with the extended features, on the first 8,036 sentences."""
    each = bench.write("train.txt", "\n\n".join(races.corpus_text(bench).split("\n\n")[:8036]) + "\n")
    options = ["--each", each, races.COLUMNS, "--method=lbfgs", "--l2=0.4642", "--tolerance=0", "--out=chunker.model"]
    ours, crf = (bench.once(["train", f"std:chunking/{name}", *options], 2) for name in ("m-estimator", "crf"))
    yield time_ratio("m-estimator: time / the CRF's", ours.seconds, crf.seconds, 1)
    yield peak("m-estimator", ours, 2)


def mass(bench: Bench) -> Iterator[Figure]:
    folder = bench.data / "grammars-eisner"
    grammar: Command = ["--grammar", folder / "wallstreet.gr"]
    each = bench.write("sentences.txt", ((folder / "wallstreet.sen").read_text().strip() + "\n") * 10)
    solve: Command = ["run", "std:expectation/pcfg", *grammar, "--query=mass"]
    solved, parsed = bench.fastest((solve, 1), (["run", "std:parse", *grammar, "--each", each], 1))
    yield time_ratio("a grammar's mass: time / 90 parses", solved.seconds, parsed.seconds, 1)


def neighborhood(bench: Bench) -> Iterator[Figure]:
    command = races.tagging(bench, "delortrans1", "train-all.tsv", 20)
    yield peak("delortrans1 on all the words", bench.once(command, 2), 2)
