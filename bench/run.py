"""Chartwell's benchmarks. Each figure is a ratio, a size or a score from one run, judged against a bound.

The textbook programs against plain C have a driver of their own, in classics/.
"""

import argparse
import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from harness import Bench, Failure, Figure, NoData, skipped

Benchmark = Callable[[Bench], Iterator[Figure]]


def benchmarks() -> dict[str, Benchmark]:
    # The peers get one thread, and NumPy reads that setting when it is imported.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    import accuracy
    import composing
    import estimators
    import jobs
    import live
    import races
    import readers
    import rivals
    import sampling
    import scaling
    import search
    import sentences
    import siblings

    return {race.name: race for race in races.RACES + rivals.RACES} | {
        "nltk": rivals.nltk_race,
        "siblings": siblings.siblings,
        "chunking": accuracy.chunking,
        "constituents": jobs.treebank,
        "dependencies": jobs.dependency,
        "alignment": jobs.alignment,
        "gaussian-hmm": jobs.gaussian_hmm,
        "threads": scaling.threads,
        "examples": scaling.examples,
        "growth": scaling.growth,
        "one-example": scaling.one_example,
        "start": scaling.start,
        "arithmetic": scaling.arithmetic,
        "million-tokens": scaling.million_tokens,
        "gradient": scaling.gradient,
        "crf-growth": scaling.crf_growth,
        "beam": search.beam,
        "planning": search.planning,
        "modules": composing.modules,
        "minimum-risk": composing.minimum_risk,
        "m-estimator": estimators.m_estimator,
        "mass": estimators.mass,
        "neighborhood": estimators.neighborhood,
        "kernel-index": sentences.kernel_index,
        "generation": sentences.generation,
        "gibbs": sampling.gibbs,
        "readers": readers.readers,
        "table": readers.table,
        "live": live.small_change,
    }


def holds(name: str, benchmark: Benchmark, bench: Bench) -> bool:
    verdicts = []
    try:
        for figure in benchmark(bench):
            print(figure, flush=True)
            verdicts.append(figure.holds)
    except NoData:
        print(skipped(name), flush=True)
    except (Failure, OSError, subprocess.CalledProcessError) as failure:
        print(f"FAIL  {name}: {failure}", flush=True)
        return False
    return all(verdicts)


def main() -> int:
    known = benchmarks()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="a release build of chartwell")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"the default is all of {', '.join(known)}")
    parser.add_argument(
        "--data", type=Path, help="the corpora, grammars and graphs; what needs them is otherwise skipped"
    )
    parser.add_argument("--rounds", type=int, default=3, help="each time is the best of this many")
    parser.add_argument("--seed", type=int, default=0, help="other sizes and inputs")
    parser.add_argument("--goal", action="store_true", help="judge the races by their goals, which are stricter")
    args = parser.parse_intermixed_args()
    if unknown := [name for name in args.names if name not in known]:
        parser.error(f"there is no benchmark called {unknown[0]}")
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    data = args.data.resolve() if args.data else None
    short = []
    for name in args.names or known:
        with tempfile.TemporaryDirectory() as scratch:
            bench = Bench(args.binary.resolve(), data, Path(scratch), args.rounds, args.seed, args.goal)
            if not holds(name, known[name], bench):
                short.append(name)
    print(f"short: {', '.join(short)}" if short else "every figure that was measured holds")
    return 1 if short else 0


if __name__ == "__main__":
    sys.exit(main())
