"""What `best` and `grad` cost beside `run` on the same rules, and whether a very long pair HMM keeps its range."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import textbook
from problem import BASES, Inputs, Problem, field
from stage import HERE, Failure, Stage, check_agreement, check_answers

BEST_BOUND = 4
GRAD_BOUND = 5
LONG_PEAK_MEGABYTES = 400


@dataclass(frozen=True)
class Figure:
    what: str
    value: float
    bound: float
    detail: str


@dataclass(frozen=True)
class Comparison:
    program: str
    write_inputs: Callable[[Inputs], object]
    show: str
    wrt: str

    def __call__(self, stage: Stage) -> Iterator[Figure]:
        self.write_inputs(stage.inputs())
        program = HERE / f"programs/{self.program}.dyna"
        run = stage.chartwell(program, "run -q goal")

        best = stage.chartwell(program, f"best --show {self.show}")
        viterbi = stage.chartwell(program, "run -q goal --semiring viterbi")
        logs = field("log")
        check_answers(logs(best.records()), logs(viterbi.records()), 1e-9, "its viterbi semiring")
        detail = f"{best.seconds:.3f} s / {run.seconds:.3f} s, {best.peak_megabytes:.0f} MB"
        yield Figure("time of best / run", best.seconds / run.seconds, BEST_BOUND, detail)

        grad = stage.chartwell(program, f"grad --wrt {self.wrt} --sum")
        if not grad.output:
            raise Failure("grad printed nothing")
        detail = f"{grad.seconds:.3f} s / {run.seconds:.3f} s, {grad.peak_megabytes:.0f} MB"
        yield Figure("time of grad / run", grad.seconds / run.seconds, GRAD_BOUND, detail)


def one_pair(inputs: Inputs) -> None:
    textbook.base_emissions(inputs)
    length = inputs.size(1000, 2)
    inputs.sentences([inputs.dice.choices(BASES, k=length)])
    inputs.sentences([inputs.dice.choices(BASES, k=length)], "target.txt")


def long_pair_hmm(stage: Stage) -> Iterator[Figure]:
    """A read of 20,000 letters against an unrelated haplotype, where the total is far below any double, and against a
    related one, where the cells of one front differ by more than a double's range."""
    inputs = stage.inputs()
    length = inputs.size(20000, 2)
    textbook.base_emissions(inputs)
    read = inputs.dice.choices(BASES, k=length)
    inputs.sentences([read, read])
    inputs.sentences([inputs.dice.choices(BASES, k=length), inputs.mutated(read, BASES, 0.05)], "target.txt")
    problem = Problem("run -q goal", 3 * length**2, field("log"), 1e-10)
    theirs = stage.peer("long-pair-hmm")
    ours = stage.chartwell(HERE / "programs/pair-hmm.dyna", problem.command)
    check_agreement(problem, ours, theirs)
    logs = " and ".join(f"{log:.4f}" for log in problem.answer(ours.records()).values())
    detail = f"{ours.seconds:.3f} s / {theirs.seconds:.3f} s; the logarithms agree: {logs}"
    yield Figure("peak MB", ours.peak_megabytes, LONG_PEAK_MEGABYTES, detail)


QUESTIONS: dict[str, Callable[[Stage], Iterator[Figure]]] = {
    "one-pair": Comparison("pair-hmm", one_pair, "match(I,J)", "emit(A,B)"),
    "pair-hmm": Comparison("pair-hmm", textbook.pair_hmm, "match(I,J)", "emit(A,B)"),
    "eisner": Comparison("eisner", textbook.eisner, "arc(H,D)", "arc(H,D)"),
    "mccaskill": Comparison("mccaskill", textbook.mccaskill, "pair(I,J)", "pair(I,J)"),
    "viterbi-decode": Comparison("viterbi-decode", textbook.viterbi_decode, "label(T,I)", "label(T,I)"),
    "long-pair-hmm": long_pair_hmm,
}
