"""How time and memory grow with threads and with data, and what a gradient costs."""

from collections.abc import Iterator
from pathlib import Path

import races
from harness import Bench, Command, Failure, Figure, Run, time_ratio

GIGABYTE = 1e9


def peak(what: str, run: Run) -> Figure:
    return Figure(f"{what}: peak GB", run.peak_bytes / GIGABYTE, 1, f"{run.seconds:.3f} s")


def option(command: Command, name: str) -> int:
    """The position of an option's value."""
    return list(command).index(name) + 1


def threads(bench: Bench) -> Iterator[Figure]:
    for prepare in (races.inside, races.treebank, races.baum_welch, races.crf):
        command, name = prepare(bench).command, prepare.__name__.replace("_", "-")
        models = [bench.scratch / f"{name}-{count}.model" for count in (1, 2)]
        outs = [[f"--out={model}"] if command[0] == "train" else [] for model in models]
        one, two = bench.fastest(([*command, *outs[0]], 1), ([*command, *outs[1]], 2))
        if one.records != two.records or len({model.read_bytes() for model in models if model.exists()}) > 1:
            raise Failure(f"{name} has another result on two threads")
        detail = f"{one.seconds:.3f} s / {two.seconds:.3f} s"
        yield Figure(f"{name}: speed of two threads / one", one.seconds / two.seconds, 1.6, detail, at_least=True)


def examples(bench: Bench) -> Iterator[Figure]:
    for prepare in (races.forward, races.inside, races.treebank):
        command = list(prepare(bench).command)
        each = option(command, "--each")
        longer = bench.write("longer.txt", (bench.scratch / command[each]).read_text() * 10)
        base, tenfold = bench.fastest((command, 1), ([*command[:each], longer, *command[each + 1 :]], 1))
        what = f"{prepare.__name__}: ten times the examples"
        yield time_ratio(f"{what}, time", tenfold.seconds, base.seconds, 11)
        detail = f"{tenfold.peak_bytes / 1e6:.0f} MB / {base.peak_bytes / 1e6:.0f} MB"
        yield Figure(f"{what}, memory", tenfold.peak_bytes / base.peak_bytes, 1.5, detail)


def million_tokens(bench: Bench) -> Iterator[Figure]:
    weather = Path(__file__).resolve().parent.parent / "examples/forward/weather.dyna"
    each = bench.write("long.txt", "shop walk walk read read " * 200_000)
    for semiring in ("real", "viterbi"):
        run = bench.once(["run", "std:forward", weather, "--each", each, f"--semiring={semiring}"])
        yield peak(f"a million tokens under {semiring}", run)


def gradient(bench: Bench) -> Iterator[Figure]:
    for prepare, pattern in ((races.forward, "move(S, T)"), (races.inside, "rewrite(X, Y, Z)")):
        command = prepare(bench).command
        grad: Command = ["grad", *command[1 : option(command, "-q") + 1], "--wrt", pattern, "--sum"]
        forward, both = bench.fastest((command, 1), (grad, 1))
        yield time_ratio(f"{prepare.__name__}: time of grad / run", both.seconds, forward.seconds, 3)


def crf_growth(bench: Bench) -> Iterator[Figure]:
    """An iteration's time is a difference of two runs, which leaves out reading and recording."""
    few, many = 2, 22

    def iteration(copies: int) -> float:
        corpus = bench.write("corpus.txt", races.corpus_text(bench) * copies)
        # The penalty grows with the corpus, so that the optimizer takes the same steps.
        runs = [races.training(bench, "crf", corpus, n, "--method=lbfgs", f"--l2={copies}") for n in (few, many)]
        short, long = bench.fastest(*((command, 1) for command in runs))
        return (long.seconds - short.seconds) / (many - few)

    yield peak("crf", bench.once(races.crf(bench).command))
    yield time_ratio("crf: an iteration on ten times the corpus", iteration(10), iteration(1), 12)
