"""An experiment's command line, and its calls to the `chartwell` on the path."""

import argparse
import gzip
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any


class Failure(Exception):
    """Something that the user must put right, which needs no traceback."""


@dataclass(frozen=True)
class Ran:
    """What one process printed, and what it cost. Its time is CPU time, summed over its threads."""

    output: str
    seconds: float
    peak_bytes: int

    def records(self) -> list[dict[str, Any]]:
        """The output of `--format json`."""
        return [json.loads(line) for line in self.output.split("\n") if line]


@dataclass(frozen=True)
class Lab:
    """The user's options. Commands run in `scratch`, which is removed at the end."""

    data: Path
    out: Path
    scratch: Path
    quick: bool
    threads: int | None

    def find(self, name: str) -> Path:
        """A file in the data folder, which may be gzipped."""
        for path in (self.data / name, self.data / f"{name}.gz"):
            if path.is_file():
                return path
        raise Failure(f"there is no {self.data / name}; docs/experiments.md says where to get it")

    def read(self, name: str) -> str:
        """The text of a file in the data folder."""
        path = self.find(name)
        return (gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()).decode()

    def write(self, name: str, text: str) -> str:
        """Writes a file that commands can name, and returns its name."""
        (self.scratch / name).write_text(text, encoding="utf-8")
        return name

    def save(self, name: str, text: str) -> None:
        """Writes a result, such as a plot, that outlasts the run."""
        self.out.mkdir(parents=True, exist_ok=True)
        (self.out / name).write_text(text, encoding="utf-8")
        progress(f"wrote {self.out / name}")

    def chartwell(self, *arguments: object) -> Ran:
        """Runs one command, which must succeed."""
        command = ["chartwell", *map(str, arguments)]
        if self.threads and arguments[0] != "score":
            command.append(f"--threads={self.threads}")
        with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
            process = subprocess.Popen(command, cwd=self.scratch, stdout=output, stderr=errors)
            _, status, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(status)
            output.seek(0)
            errors.seek(0)
            if process.returncode != 0:
                raise Failure(f"{' '.join(command)} exited with {process.returncode}:\n{errors.read().decode()}")
            unit = 1 if sys.platform == "darwin" else 1024
            return Ran(output.read().decode(), usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit)

    def score(self, what: str, predicted: str, *options: object) -> dict[str, float]:
        """Each measure of `chartwell score` on the text `predicted`, in percent."""
        records = self.chartwell("score", what, self.write("predicted", predicted), *options, "--format=json").records()
        return {record["name"]: 100 * (record["value"] or 0) for record in records}


def progress(*words: object) -> None:
    """Says how far the run has come. Standard output is kept for the tables."""
    print(*words, file=sys.stderr, flush=True)


def main(description: str | None, experiment: Callable[[Lab], Iterable[str]]) -> None:
    """Reads the options, and prints each section of the report as `experiment` yields it."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True, metavar="DIR", help="the folder that holds the data sets")
    parser.add_argument("--quick", action="store_true", help="run a small version, to see that everything works")
    parser.add_argument("--out", type=Path, default=Path(), metavar="DIR", help="where plots go [default: here]")
    parser.add_argument("--threads", type=int, metavar="N", help="for each command [default: all cores]")
    options = parser.parse_args()
    try:
        if not shutil.which("chartwell"):
            raise Failure("chartwell is not on the path; `cargo install --path .` puts it there")
        # Commands run in another folder, where a relative entry of the path would mean something else.
        os.environ["PATH"] = os.pathsep.join(map(os.path.abspath, os.get_exec_path()))
        with tempfile.TemporaryDirectory() as scratch:
            lab = Lab(options.data.resolve(), options.out, Path(scratch), options.quick, options.threads)
            for section in experiment(lab):
                print(section, end="\n\n", flush=True)
    except (Failure, OSError) as failure:
        sys.exit(f"error: {failure}")
    except KeyboardInterrupt:
        sys.exit(130)
