"""What the kernel's index saves, and how the time to generate grows."""

import gzip
import itertools
import json
import math
import random
from collections.abc import Iterator

from harness import Bench, Command, Failure, Figure, time_ratio

SENTENCES = 50_000
WALK = """
:- normalized walk/1.
emit(a) = 0.25.  emit(b) = 0.75.
walk(0) += true.
walk(N) += emit(_) * walk(N - 1) for N > 0.
"""


def train_ngram(bench: Bench) -> list[str]:
    """Trains ngram.model on text.txt, and returns as many other sentences."""
    text = gzip.decompress((bench.data / "lm1b/news.en.heldout-00002-to-00026.txt.gz").read_bytes()).decode()
    lines = random.Random(bench.seed).sample(
        [line + "\n" for line in text.split("\n") if len(line.split()) >= 5], SENTENCES
    )
    each = bench.write("text.txt", "".join(lines[::2]))
    bench.once(["train", "std:ngram", "--each", each, "--method=em", "--smoothing=0.1", "--out=ngram.model"], 2)
    return lines[1::2]


def class_bigrams(bench: Bench) -> str:
    """Real and sampled sentences as JSON lines, so that finding their features is not timed."""
    real = train_ngram(bench)
    sample: Command = ["sample", "std:generate/ngram", "--model=ngram.model", f"-n{len(real) * 5 // 4}"]
    drawn = bench.once([*sample, "--show=word(W, I, J)"]).records
    sampled = [[str(item["args"][0]) for item in record["items"]] for record in drawn if len(record["items"]) >= 5]
    exchange = ["--method=exchange", "--classes=500", "--iterations=1", "--out=classes.model"]
    bench.once(["train", "std:classes", "--each=text.txt", *exchange], 2)
    classes = bench.once(["run", "std:classes", "--model=classes.model", "--query=class(W)"]).records
    class_of = {str(record["args"][0]): record["value"] for record in classes}

    def example(words: list[str], label: int) -> str:
        path = [0, *(class_of.get(word, -1) for word in words), 0]
        features = sorted({f"{c} {d}" for c, d in itertools.pairwise(path)})
        return json.dumps({"feature": [[feature, 1] for feature in features], "label": [[label]]}) + "\n"

    both = zip(real, sampled[: len(real)], strict=True)
    return bench.write("examples.jsonl", "".join(example(one.split(), 1) + example(other, -1) for one, other in both))


def kernel_index(bench: Bench) -> Iterator[Figure]:
    method = ["--method=passive-aggressive", "--degree=3", "--iterations=1", "--out=classifier.model"]
    command: Command = ["train", "std:classifier", "--each", class_bigrams(bench), *method]
    # Intersection takes minutes, so it has one round.
    (indexed,), plain = bench.fastest((command, 1)), bench.once([*command, "--plan=naive"])
    if not math.isclose(indexed.records[-1]["objective"], plain.records[-1]["objective"], rel_tol=1e-9):
        raise Failure("the index changes the loss")
    detail = f"{plain.seconds:.3f} s / {indexed.seconds:.3f} s"
    yield Figure("kernel: speed of the index / intersection", plain.seconds / indexed.seconds, 8, detail, at_least=True)


def generation(bench: Bench) -> Iterator[Figure]:
    train_ngram(bench)
    sample: Command = ["sample", "std:generate/ngram", "--model=ngram.model"]
    few, many = bench.fastest(*(([*sample, f"-n{n}"], 1) for n in (SENTENCES // 10, SENTENCES)))
    yield time_ratio("generation: ten times the sentences", many.seconds, few.seconds, 11)
    walk: Command = ["sample", bench.write("walk.dyna", WALK)]
    short, long = bench.fastest(*(([*walk, f"--query=walk({n})"], 1) for n in (SENTENCES, 10 * SENTENCES)))
    yield time_ratio("generation: a sentence ten times as long", long.seconds, short.seconds, 13)
