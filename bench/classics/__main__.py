"""Times chartwell beside plain C on textbook dynamic programs, and compares their answers. It needs only gcc.

Both sides are whole processes on one thread that read the same files. A time is user plus system, the least of as many
runs as fit in a second. The scale multiplies the work: at 1 the C takes 0.1 to 0.5 s, and below 0.1 fixed costs distort
the ratio. B/item is chartwell's peak memory over an estimate of the items in the largest chart.

The sets are:
  classics   eighteen programs, in programs/
  reworded   the same eighteen as another user would write them, in reworded/
  others     ten more, in others/
  questions  best and grad against run on the same rules, and a pair HMM over 20,000 letters
"""

import argparse
import contextlib
import shutil
import statistics
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from others import OTHERS
from problem import Builder, NoData
from questions import QUESTIONS
from stage import HERE, Failure, Settings, Stage, check_agreement
from textbook import CLASSICS

NAME_WIDTH = 24


@dataclass(frozen=True)
class Bounds:
    mean_ratio: float
    ratio: float
    peak_megabytes: float


@dataclass(frozen=True)
class Result:
    ratio: float
    peak_megabytes: float


REQUIRED = Bounds(3, 10, 400)
GOAL = Bounds(1, 3, 200)
RACES = {"classics": CLASSICS, "reworded": CLASSICS, "others": OTHERS}
FOLDERS = {"classics": "programs", "reworded": "reworded", "others": "others"}


@contextlib.contextmanager
def staged(settings: Settings, name: str, keep: Path | None) -> Iterator[Stage]:
    with tempfile.TemporaryDirectory() as scratch:
        try:
            yield Stage(settings, Path(scratch))
        finally:
            if keep:
                shutil.copytree(scratch, keep / name, dirs_exist_ok=True)


def race(stage: Stage, name: str, build: Builder, programs: Path) -> Result:
    problem = build(stage.inputs())
    theirs = stage.peer(name)
    print(f"{theirs.seconds:9.4f}", end="", flush=True)
    ours = stage.chartwell(programs / f"{name}.dyna", problem.command)
    check_agreement(problem, ours, theirs)
    ratio = ours.seconds / theirs.seconds
    bytes_per_item = ours.peak_kilobytes * 1024 / problem.items
    print(f"{ours.seconds:11.3f}{ratio:9.1f}{ours.peak_megabytes:9.0f}{bytes_per_item:8.0f}", flush=True)
    return Result(ratio, ours.peak_megabytes)


def races_hold(
    builders: dict[str, Builder], programs: Path, settings: Settings, bounds: Bounds, keep: Path | None
) -> bool:
    print(f"{'program':{NAME_WIDTH}}{'C s':>9}{'chartwell':>11}{'ratio':>9}{'peak MB':>9}{'B/item':>8}")
    ratios = []
    short = []
    for name, build in builders.items():
        print(f"{name:{NAME_WIDTH}}", end="", flush=True)
        try:
            with staged(settings, name, keep) as stage:
                result = race(stage, name, build, programs)
        except NoData:
            print("  skipped: it needs a graph from --data", flush=True)
        except (Failure, OSError) as failure:
            print(f"  {failure}", flush=True)
            short.append(name)
        else:
            ratios.append(result.ratio)
            if result.ratio > bounds.ratio or result.peak_megabytes > bounds.peak_megabytes:
                short.append(name)
    if not ratios:
        print("nothing was measured")
        return not short
    mean = statistics.geometric_mean(ratios)
    print(f"{len(ratios)} of {len(builders)} finished and agree, at scale {settings.scale:g}")
    print(f"geometric mean {mean:.2f} (at most {bounds.mean_ratio}), worst {max(ratios):.2f}")
    print(f"short of {bounds.ratio} times and {bounds.peak_megabytes} MB: {', '.join(short) or 'none'}")
    return not short and mean <= bounds.mean_ratio


def questions_hold(names: list[str], settings: Settings, keep: Path | None) -> bool:
    verdicts = []
    for name in names:
        try:
            with staged(settings, name, keep) as stage:
                for figure in QUESTIONS[name](stage):
                    verdicts.append(figure.value <= figure.bound)
                    opening = f"{'ok   ' if verdicts[-1] else 'SHORT'} {name + ': ' + figure.what:40}"
                    print(f"{opening}{figure.value:8.2f}  at most {figure.bound:<5g}{figure.detail}", flush=True)
        except Failure as failure:
            verdicts.append(False)
            print(f"FAIL  {name}: {failure}", flush=True)
    return all(verdicts)


def absolute(path: str) -> Path:
    return Path(path).resolve()


def main() -> int:
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(prog="python bench/classics", description=__doc__, formatter_class=formatter)
    parser.add_argument("binary", type=absolute, help="a release build of chartwell")
    parser.add_argument("names", nargs="*", metavar="NAME", help="the default is all of the set")
    parser.add_argument("--set", choices=[*RACES, "questions"], default="classics")
    parser.add_argument("--programs", type=absolute, help="a folder with other wordings of the set's programs")
    parser.add_argument("--data", type=absolute, help="the folder of corpora, which only pagerank needs")
    parser.add_argument("--goal", action="store_true", help="judge by the goal, not by what is required")
    parser.add_argument("--seed", type=int, default=0, help="other inputs")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the work")
    parser.add_argument("--timeout", type=int, default=60, help="seconds of wall time for a run")
    parser.add_argument("--memory", type=int, default=6000000, help="KB of address space for a run")
    parser.add_argument("--keep", type=absolute, help="leave the inputs here, with a script `command` for each")
    args = parser.parse_intermixed_args()
    known = list(RACES.get(args.set, QUESTIONS))
    if unknown := [name for name in args.names if name not in known]:
        parser.error(f"the set {args.set} has no {unknown[0]}, but {', '.join(known)}")
    if args.scale <= 0:
        parser.error("the scale must be positive")
    settings = Settings(args.binary, args.data, args.scale, args.seed, args.timeout, args.memory)
    names = args.names or known
    if args.set == "questions":
        return 0 if questions_hold(names, settings, args.keep) else 1
    builders = {name: RACES[args.set][name] for name in names}
    programs = args.programs or HERE / FOLDERS[args.set]
    return 0 if races_hold(builders, programs, settings, GOAL if args.goal else REQUIRED, args.keep) else 1


if __name__ == "__main__":
    sys.exit(main())
