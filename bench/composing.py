"""What modules and `$under` cost, beside the same work without them."""

import math
from collections.abc import Iterator
from pathlib import Path

import races
from harness import Bench, Command, Failure, Figure, time_ratio

PROGRAMS = Path(__file__).resolve().with_name("programs")
LIKELIHOOD = ":- maximize gold - log(goal)."
RISK = ":- minimize $under(expectation, goal)."
# A module has the plan of its program, so this allows only for the noise of a clock.
MODULE_BOUND = 1.1
RISK_BOUND = 3
PASSES = 20


def with_prefix(command: Command, module: str) -> Command:
    """The same `run`, of a file that imports its program as `m`."""
    words = [command[0], module, *command[2:]]
    query = words.index("-q") + 1
    words[query] = f"m::{words[query]}"
    return words


def modules(bench: Bench) -> Iterator[Figure]:
    """Three of the races' programs, alone and under a prefix."""
    for race in [races.forward, races.inside, races.roads]:
        work = race(bench)
        module = bench.write("module.dyna", f':- import "{work.command[1]}" as m.')
        prefixed, alone = bench.fastest((with_prefix(work.command, module), 1), (work.command, 1))
        if not math.isclose(work.answer(prefixed.records), work.answer(alone.records)):
            raise Failure(f"{race.__name__} has another answer as a module")
        yield time_ratio(f"{race.__name__}: time as a module / alone", prefixed.seconds, alone.seconds, MODULE_BOUND)


def seconds_of_a_pass(bench: Bench, model: Command, objective: str) -> float:
    """Each iteration is one gradient of the whole corpus. A run of one iteration has all that comes before them."""
    options = ["--method=adam", "--batch-size=1000000", "--tolerance=0", "--out=risk.model"]
    train: Command = ["train", bench.write("objective.dyna", objective), *model, *options]
    many, one = bench.fastest(([*train, f"--iterations={PASSES + 1}"], 1), ([*train, "--iterations=1"], 1))
    return (many.seconds - one.seconds) / PASSES


def minimum_risk(bench: Bench) -> Iterator[Figure]:
    models: dict[str, Command] = {
        "crf": ["--each", races.corpus_path(bench), races.COLUMNS],
        "eisner": ["--each", bench.data / "ud-ewt/en_ewt-ud-test.conllu"],
    }
    for name, corpus in models.items():
        model: Command = [PROGRAMS / f"risky-{name}.dyna", *corpus]
        risk = seconds_of_a_pass(bench, model, RISK)
        likelihood = seconds_of_a_pass(bench, model, LIKELIHOOD)
        yield time_ratio(f"{name}: a pass of risk / of likelihood", risk, likelihood, RISK_BOUND)
