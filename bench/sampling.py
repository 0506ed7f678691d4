"""What a Gibbs sweep costs beside exact training, on English and Swedish with a dictionary of 100 words."""

from collections import Counter
from collections.abc import Iterator

from harness import Bench, Command, Figure, time_ratio
from scaling import GIGABYTE

COLUMNS = "--columns=word,tag"
# The times are taken on so many pairs, and the memory on the experiment's training set.
TIMED_PAIRS = 1000
FEW, MANY = 2, 22


class Side:
    def __init__(self, bench: Bench, code: str) -> None:
        text = (bench.data / f"ud-lines/parallel/{code}.tsv").read_text(encoding="utf-8")
        self.bench, self.code, self.sentences = bench, code, text.strip("\n").split("\n\n")
        tokens = [tuple(line.split("\t")) for line in text.split("\n") if line]
        frequent = dict(Counter(word for word, _ in tokens).most_common(100))
        self.entries = sorted({token for token in tokens if token[0] in frequent})
        self.tags = sorted({(tag,) for _, tag in tokens})

    def first(self, count: int) -> str:
        return self.bench.write(f"{self.code}-{count}.tsv", "\n\n".join(self.sentences[:count]) + "\n")

    def tables(self, dictionary: str) -> list[str]:
        entries = self.bench.write(f"{self.code}-dict.tsv", "".join("\t".join(row) + "\n" for row in self.entries))
        return [f"--load={dictionary}={entries}", self.bench.table("tagset", self.tags)]


def joint(bench: Bench, source: Side, target: Side, count: int) -> Command:
    """Aligns the first pairs, and returns the command that trains on them."""
    text = [f"--each={source.first(count)}", f"--target={target.first(count)}", COLUMNS]
    bench.once(["train", "std:align", *text, "--method=em", "--iterations=3", "--out=align.model"], threads=2)
    lines: list[list[str]] = [[] for _ in range(count)]
    for link in bench.once(["run", "std:align", *text, "--model=align.model"], threads=2).records:
        lines[link["example"]].append("{}-{}".format(*link["args"]))
    links = bench.sentences(f"links-{count}.txt", lines)
    return [
        "train",
        "std:bilingual",
        *text,
        f"--links={links}",
        *source.tables("dict"),
        target.tables("target_dict")[0],
    ]


def training(command: Command, iterations: int) -> Command:
    return [*command, "--method=gibbs", f"--iterations={iterations}", "--out=trained.model"]


def gibbs(bench: Bench) -> Iterator[Figure]:
    """A pass's time is a difference of two runs, which leaves out reading and recording."""
    sides = Side(bench, "en"), Side(bench, "sv")

    def one_pass(command: Command) -> float:
        short, long = bench.fastest((training(command, FEW), 1), (training(command, MANY), 1))
        return (long.seconds - short.seconds) / (MANY - FEW)

    def half(side: Side) -> Command:
        return [
            "train",
            "std:bilingual/monolingual",
            f"--each={side.first(TIMED_PAIRS)}",
            COLUMNS,
            *side.tables("dict"),
        ]

    sweep, exact = one_pass(joint(bench, *sides, TIMED_PAIRS)), sum(one_pass(half(side)) for side in sides)
    yield time_ratio("gibbs: a sweep / exact gradients of both halves", sweep, exact, 3)
    run = bench.once(training(joint(bench, *sides, len(sides[0].sentences) * 3 // 4), FEW), threads=2)
    yield Figure("gibbs: English and Swedish, peak GB", run.peak_bytes / GIGABYTE, 4, f"{run.seconds:.3f} s")
