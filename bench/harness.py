"""Running and timing chartwell, and judging a figure against its bound."""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
Command = Sequence[str | Path]
Records = list[dict[str, Any]]


class Failure(Exception):
    """A run that failed or gave a wrong answer, so that its time means nothing."""


class NoData(Exception):
    """A benchmark needs a corpus, and none was given."""


def skipped(name: str) -> str:
    return f"skip  {name}: it needs a corpus from --data"


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_bytes: int
    records: Records


@dataclass(frozen=True)
class Figure:
    what: str
    value: float
    bound: float
    detail: str
    at_least: bool = False

    @property
    def holds(self) -> bool:
        return self.value >= self.bound if self.at_least else self.value <= self.bound

    def __str__(self) -> str:
        bound = f"{'at least' if self.at_least else 'at most'} {self.bound:g}"
        return f"{'ok   ' if self.holds else 'SHORT'} {self.what:<48}{self.value:8.2f}  {bound:<14}{self.detail}"


@dataclass(frozen=True)
class Bench:
    """Where things are, and how to measure. Commands run in `scratch`."""

    binary: Path
    corpora: Path | None
    scratch: Path
    rounds: int
    seed: int
    goal: bool

    @property
    def data(self) -> Path:
        if self.corpora is None:
            raise NoData
        return self.corpora

    def write(self, name: str, text: str) -> str:
        (self.scratch / name).write_text(text, encoding="utf-8")
        return name

    def table(self, name: str, rows: Iterable[Iterable[object]]) -> str:
        """Writes a table, and returns the option that loads it as the predicate `name`."""
        file = self.write(name.replace("/", "-") + ".tsv", "".join("\t".join(map(str, row)) + "\n" for row in rows))
        return f"--load={name}={file}"

    def sentences(self, name: str, sentences: Iterable[Iterable[str]]) -> str:
        return self.write(name, "".join(" ".join(words) + "\n" for words in sentences))

    def once(self, command: Command, threads: int = 1) -> Run:
        """One whole process, with its reading and planning."""
        report, output = self.scratch / "usage.txt", self.scratch / "output.jsonl"
        launcher: Command = [sys.executable, "-I", "-S", Path(__file__).resolve().with_name("launch.py"), report]
        with output.open("wb") as stdout:
            done = subprocess.run(
                [*launcher, self.binary, *command, f"--threads={threads}", "--format=json"],
                cwd=self.scratch,
                stdout=stdout,
                stderr=subprocess.PIPE,
                text=True,
                check=False,
            )
        if done.returncode != 0:
            raise Failure(f"chartwell exited with {done.returncode}: {done.stderr.strip()[-300:]}")
        seconds, peak = report.read_text().split()
        return Run(float(seconds), int(peak), [json.loads(line) for line in output.read_bytes().splitlines()])

    def fastest(self, *trials: tuple[Command, int]) -> list[Run]:
        """The best round of each command and thread count. Rounds alternate, so that noise falls on all alike."""
        rounds = [[self.once(*trial) for trial in trials] for _ in range(self.rounds)]
        return [min(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True)]


def timed(work: Callable[[], T]) -> tuple[T, float]:
    start = time.perf_counter()
    result = work()
    return result, time.perf_counter() - start


def time_ratio(what: str, seconds: float, base: float, bound: float) -> Figure:
    return Figure(what, seconds / base, bound, f"{seconds:.3f} s / {base:.3f} s")
