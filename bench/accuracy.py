"""The built-in CRF's score on held-out text."""

import json
import os
import subprocess
from collections.abc import Iterator

from harness import Bench, Command, Figure


def chunking(bench: Bench) -> Iterator[Figure]:
    """All the chunk types of CoNLL-2000, with the commands of docs/training.md."""
    folder, model = bench.data / "conll2000", bench.scratch / "chunker.model"
    rules = ["std:crf", "std:features/window", "--columns=word,pos,tag"]
    train: Command = ["train", *rules, "--each", folder / "train.txt.gz", "--method=lbfgs", "--l2=1", "--out", model]
    best: Command = ["best", *rules, "--each", folder / "test.txt", "--model", model, "--format=conll"]
    run = bench.once(train, threads=os.cpu_count() or 1)
    labels = subprocess.check_output([bench.binary, *best])
    scores = subprocess.check_output([bench.binary, "score", "chunks", "--format=json"], input=labels)
    f1 = next(score["value"] for score in map(json.loads, scores.splitlines()) if score["name"] == "f1")
    yield Figure("chunking: F1", 100 * f1, 93.5, f"trained in {run.seconds:.0f} s", at_least=True)
