"""Runs chartwell and its peers on one benchmark's inputs, and measures them."""

import json
import math
import random
import shlex
import signal
import subprocess
from dataclasses import dataclass
from pathlib import Path

from problem import Answers, Inputs, Problem, Records

HERE = Path(__file__).resolve().parent
# A command is run again until its runs have taken a second, but no more often than this.
MOST_RUNS = 20


class Failure(Exception):
    """A run that failed or gave a wrong answer, so that its time means nothing."""


@dataclass(frozen=True)
class Settings:
    binary: Path
    data: Path | None
    scale: float
    seed: int
    timeout_seconds: int
    memory_kilobytes: int


@dataclass(frozen=True)
class Run:
    # User plus system time.
    seconds: float
    peak_kilobytes: float
    output: str

    @property
    def peak_megabytes(self) -> float:
        return self.peak_kilobytes / 1024

    def records(self) -> Records:
        return [json.loads(line) for line in self.output.splitlines()]


@dataclass(frozen=True)
class Stage:
    settings: Settings
    folder: Path

    def inputs(self) -> Inputs:
        return Inputs(self.folder, random.Random(self.settings.seed), self.settings.scale, self.settings.data)

    def compiled(self, name: str) -> str:
        source = HERE / f"peers/{name}.c"
        subprocess.run(["gcc", "-O3", "-march=native", "-o", name, source, "-lm"], cwd=self.folder, check=True)
        return f"./{name}"

    def measured(self, command: list[str]) -> Run:
        """The run that took the least time."""
        limits = [str(self.settings.timeout_seconds), str(self.settings.memory_kilobytes)]
        wrapped = [self.compiled("measure"), *limits, *command]
        runs: list[Run] = []
        while len(runs) < MOST_RUNS and sum(run.seconds for run in runs) < 1:
            done = subprocess.run(wrapped, cwd=self.folder, capture_output=True, text=True, check=False)
            name = Path(command[0]).name
            if done.returncode == 128 + signal.SIGALRM:
                raise Failure(f"{name} timed out")
            if done.returncode != 0:
                first_line = done.stderr.strip().partition("\n")[0]
                raise Failure(f"{name} failed with status {done.returncode}: {first_line}")
            seconds, kilobytes = (self.folder / "usage").read_text().split()
            runs.append(Run(float(seconds), float(kilobytes), done.stdout))
        return min(runs, key=lambda run: run.seconds)

    def chartwell(self, program: Path, question: str) -> Run:
        """Asks a question, such as `run -q goal`, of the folder's inputs, and leaves it in the script `command`."""
        verb, *options = question.split()
        options += [f"--load={path.stem}={path.name}" for path in sorted(self.folder.glob("*.tsv"))]
        options += [f"--each={path.name}" for path in self.folder.glob("each.*")]
        options += [f"--target={path.name}" for path in self.folder.glob("target.txt")]
        command = [str(self.settings.binary), verb, str(program), *options, "--threads=1", "--format=json"]
        (self.folder / "command").write_text(shlex.join(command) + ' "$@"\n')
        return self.measured(command)

    def peer(self, name: str) -> Run:
        """A peer's run, less the time that it takes to start an empty program."""
        run = self.measured([self.compiled(name)])
        start = self.measured([self.compiled("empty")])
        return Run(max(run.seconds - start.seconds, 1e-6), run.peak_kilobytes, run.output)


def check_agreement(problem: Problem, ours: Run, theirs: Run) -> None:
    rows = (line.split() for line in theirs.output.splitlines())
    expected = {tuple(map(int, key)): float(value) for *key, value in rows}
    check_answers(problem.answer(ours.records()), expected, problem.tolerance, "the peer")


def check_answers(found: Answers, expected: Answers, tolerance: float, source: str) -> None:
    """An answer that is left out counts as zero."""
    if not expected:
        raise Failure(f"{source} gave no answer")
    for key in sorted(expected.keys() | found.keys()):
        ours = found.get(key, 0)
        theirs = expected.get(key, 0)
        if not math.isclose(ours, theirs, rel_tol=tolerance, abs_tol=1e-9):
            raise Failure(f"wrong: at {key} chartwell answers {ours}, and {source} {theirs}")
