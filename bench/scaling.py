"""How time and memory grow with threads and with data, and what a gradient costs."""

import ctypes
import gzip
import math
import subprocess
from collections.abc import Iterator
from pathlib import Path

import races
from harness import Bench, Command, Failure, Figure, Run, time_ratio, timed

GIGABYTE = 1e9


def peak(what: str, run: Run, gigabytes: float = 1) -> Figure:
    return Figure(f"{what}: peak GB", run.peak_bytes / GIGABYTE, gigabytes, f"{run.seconds:.3f} s")


def option(command: Command, name: str) -> int:
    """The position of an option's value."""
    return list(command).index(name) + 1


def threads(bench: Bench) -> Iterator[Figure]:
    for prepare in races.available(bench, races.inside, races.treebank, races.baum_welch, races.crf):
        command, name = prepare(bench).command, prepare.__name__.replace("_", "-")
        models = [bench.scratch / f"{name}-{count}.model" for count in (1, 2)]
        outs = [[f"--out={model}"] if command[0] == "train" else [] for model in models]
        one, two = bench.fastest(([*command, *outs[0]], 1), ([*command, *outs[1]], 2))
        if one.records != two.records or len({model.read_bytes() for model in models if model.exists()}) > 1:
            raise Failure(f"{name} has another result on two threads")
        detail = f"{one.seconds:.3f} s / {two.seconds:.3f} s"
        yield Figure(f"{name}: speed of two threads / one", one.seconds / two.seconds, 1.6, detail, at_least=True)


def examples(bench: Bench) -> Iterator[Figure]:
    for prepare in races.available(bench, races.forward, races.inside, races.treebank):
        command = list(prepare(bench).command)
        each = option(command, "--each")
        longer = bench.write("longer.txt", (bench.scratch / command[each]).read_text() * 10)
        base, tenfold = bench.fastest((command, 1), ([*command[:each], longer, *command[each + 1 :]], 1))
        what = f"{prepare.__name__}: ten times the examples"
        yield time_ratio(f"{what}, time", tenfold.seconds, base.seconds, 11)
        detail = f"{tenfold.peak_bytes / 1e6:.0f} MB / {base.peak_bytes / 1e6:.0f} MB"
        yield Figure(f"{what}, memory", tenfold.peak_bytes / base.peak_bytes, 1.5, detail)


def growth(bench: Bench) -> Iterator[Figure]:
    """The other races, with ten times the depots, cells or sentences."""
    for scaled in races.available(bench, races.roads, races.edit):
        base, tenfold = (bench.fastest((scaled(bench, scale).command, 1))[0] for scale in (1, 10))
        yield time_ratio(f"{scaled.__name__}: ten times the size", tenfold.seconds, base.seconds, 12)
    for prepare in races.available(bench, races.baum_welch, races.contrastive):
        command = list(prepare(bench).command)
        base, each = bench.once(command), option(command, "--each")
        text = Path(command[each]).read_bytes()
        text = gzip.decompress(text) if str(command[each]).endswith(".gz") else text
        command[each] = bench.write("longer.txt", (text.decode().strip() + "\n\n") * 10)
        tenfold = bench.once([*command, "--memory=4G"])
        yield time_ratio(f"{prepare.__name__}: ten times the size", tenfold.seconds, base.seconds, 12)


def one_example(bench: Bench) -> Iterator[Figure]:
    """One sentence of 150 words under the grammar of `inside`, whose spans of one width are independent."""
    command = races.inside(bench).command
    bench.sentences("sentences.txt", [[f"w{i * i % 50}" for i in range(150)]])
    one, two = bench.fastest((command, 1), (command, 2))
    detail = f"{one.seconds:.3f} s / {two.seconds:.3f} s"
    yield Figure("one example: speed of two threads / one", one.seconds / two.seconds, 1.1, detail, at_least=True)


def start(bench: Bench) -> Iterator[Figure]:
    def seconds(*words: str) -> float:
        def run() -> bytes:
            return subprocess.check_output([bench.binary, *words], cwd=bench.scratch)

        return min(timed(run)[1] for _ in range(100))

    ours, least = seconds("run", bench.write("one.dyna", "goal = 1 + 2.\n")), seconds("--version")
    yield Figure("a one-line program: time / --version", ours / least, 3, f"{ours * 1e3:.2f} ms / {least * 1e3:.2f} ms")


def arithmetic(bench: Bench) -> Iterator[Figure]:
    """The multiplications that a race needs, over its whole time, as a share of the CPU's peak rate."""
    loop = races.peer_function(bench, "peak", Path(__file__).resolve().parent)
    rounds = [timed(lambda: loop(ctypes.c_long(20_000_000), ctypes.c_double(0.5))) for _ in range(5)]
    rate = max(count / seconds for count, seconds in rounds)
    for prepare, passes in ((races.forward, 1), (races.inside, 1), (races.baum_welch, 31)):
        if not races.can_run(bench, prepare):
            continue
        command = prepare(bench).command
        words: Command = [bench.binary, *command, "--profile"]
        table = subprocess.run(words, cwd=bench.scratch, capture_output=True, text=True, check=True).stderr
        rows = (line.split() for line in table.partition("multiplications  rule\n")[2].splitlines())
        count, [run] = passes * math.fsum(float(row[4]) for row in rows), bench.fastest((command, 1))
        detail = f"{count / run.seconds / 1e9:.1f} / {rate / 1e9:.1f} billion a second"
        yield Figure(
            f"{prepare.__name__}: % of the peak rate", 100 * count / run.seconds / rate, 0, detail, at_least=True
        )


def million_tokens(bench: Bench) -> Iterator[Figure]:
    weather = Path(__file__).resolve().parent.parent / "examples/forward/weather.dyna"
    each = bench.write("long.txt", "shop walk walk read read " * 200_000)
    for semiring in ("real", "viterbi"):
        run = bench.once(["run", "std:forward", weather, "--each", each, f"--semiring={semiring}"])
        yield peak(f"a million tokens under {semiring}", run)


def gradient(bench: Bench) -> Iterator[Figure]:
    for prepare, pattern in ((races.forward, "move(S, T)"), (races.inside, "rewrite(X, Y, Z)")):
        if not races.can_run(bench, prepare):
            continue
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
        runs = [races.training("crf", corpus, n, "--method=lbfgs", f"--l2={copies}") for n in (few, many)]
        short, long = bench.fastest(*((command, 1) for command in runs))
        return (long.seconds - short.seconds) / (many - few)

    yield peak("crf", bench.once(races.crf(bench).command))
    yield time_ratio("crf: an iteration on ten times the corpus", iteration(10), iteration(1), 12)
