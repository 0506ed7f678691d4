"""Each reader on a file ten times the size, and a large table against Python's csv module."""

import csv
import gzip
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from harness import Bench, Command, Failure, Figure, time_ratio, timed

ROWS = 100_000
COUNT_WORDS = "n += 1 for ?word(_, _, _)."
COUNT_ROWS = "n += 1 for ?t(_, _)."
COUNT_RULES = "n += 1 for ?production(_, _)."


@dataclass(frozen=True)
class Format:
    """A kind of file. Each `record` adds one to what `program` counts; `options` has {} for the file."""

    file: str
    options: str
    program: str
    record: Callable[[int], str]
    opening: Callable[[int], str] = lambda _: ""
    closing: str = ""
    encoding: str = "utf-8"

    def prepare(self, bench: Bench, records: int) -> Command:
        text = self.opening(records) + "".join(map(self.record, range(records))) + self.closing
        name, data = f"{records}-{self.file}", text.encode(self.encoding)
        (bench.scratch / name).write_bytes(gzip.compress(data, 1) if name.endswith(".gz") else data)
        return ["run", bench.write("count.dyna", self.program), *self.options.format(name).split(), "-q", "n", "--sum"]


def row(separator: str) -> Callable[[int], str]:
    return lambda i: f"place{i % 1000}{separator}{i // 1000}{separator}{i % 997 / 8}\n"


def token(line: str, end: str, start: str = "") -> Callable[[int], str]:
    """Sentences of 20 tokens."""
    return lambda i: start * (i % 20 == 0) + line.format(word=f"w{i % 5000}", at=i % 20 + 1) + end * (i % 20 == 19)


CSV = Format("table.csv", "--load t={}", COUNT_ROWS, row(","))
FORMATS = [
    CSV,
    Format("table.tsv", "--load t={}", COUNT_ROWS, row("\t")),
    Format("table.tsv.gz", "--load t={}", COUNT_ROWS, row("\t")),
    Format("utf16.tsv", "--load t={}", COUNT_ROWS, row("\t"), encoding="utf-16"),
    Format("aligned.txt", "--load t={}", COUNT_ROWS, row("   ")),
    Format("dimacs.gr", "--load t={}", COUNT_ROWS, lambda i: f"a {i + 1} {i + 2} 7\n", lambda n: f"p sp {n + 1} {n}\n"),
    Format("text.txt", "--each {}", COUNT_WORDS, token("{word} ", "\n")),
    Format("columns.txt", "--each {} --columns word,pos", COUNT_WORDS, token("{word} NN\n", "\n")),
    Format("ud.conllu", "--each {}", COUNT_WORDS, token("{at}\t{word}\t{word}\tX\tX\t_\t0\tdep\t_\t_\n", "\n")),
    Format("trees.mrg", "--each {}", COUNT_WORDS, token(" (NP (NN {word}))", ")\n", "(S")),
    Format("lattices.plf", "--each {}", COUNT_WORDS, token("(('{word}', -0.5, 1),),", ")\n", "(")),
    Format("rows.jsonl", "--each {}", COUNT_ROWS, lambda i: f'{{"t": [["w{i}", {i % 7}, 0.5]]}}\n'),
    Format("grammar.gr", "--grammar {}", COUNT_RULES, lambda i: f"0.5\tROOT\tw{i % 1000} w{i // 1000}\n"),
    Format("grammar.pcfg", "--grammar {}", COUNT_RULES, lambda i: f"X{i // 2} -> 'w{i % 2}' X0 [0.5]\n"),
    Format("fst.txt", "--fst a={}", "n += 1 for ?a_arc(_, _, _, _).", lambda i: f"{i}\t{i + 1}\ta\tb\t0.5\n"),
    Format("facts.dyna", "{}", COUNT_ROWS, lambda i: f"t(place{i % 1000}, {i // 1000}) = 0.5.\n"),
]


def readers(bench: Bench) -> Iterator[Figure]:
    for kind in FORMATS:
        base, tenfold = bench.fastest((kind.prepare(bench, ROWS), 1), (kind.prepare(bench, 10 * ROWS), 1))
        if [run.records[0]["value"] for run in (base, tenfold)] != [ROWS, 10 * ROWS]:
            raise Failure(f"{kind.file} is miscounted: {base.records}, {tenfold.records}")
        yield time_ratio(f"{kind.file}: ten times the size", tenfold.seconds, base.seconds, 12)


def table(bench: Bench) -> Iterator[Figure]:
    """Chartwell loads and counts the rows; Python only splits them."""
    rows = 1_000_000
    [run] = bench.fastest((CSV.prepare(bench, rows), 1))
    if run.records[0]["value"] != rows:
        raise Failure(f"the table is miscounted: {run.records}")

    def read() -> None:
        with (bench.scratch / f"{rows}-{CSV.file}").open(newline="") as file:
            deque(csv.reader(file), maxlen=0)

    theirs = min(timed(read)[1] for _ in range(bench.rounds))
    yield time_ratio("a million rows: time / Python's csv", run.seconds, theirs, 2)
