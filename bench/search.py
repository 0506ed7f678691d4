"""What a beam saves, and how planning grows with the rules."""

import math
from collections.abc import Callable, Iterator

import races
from harness import Bench, Command, Figure, time_ratio

BEAM = ":- beam phrase(X, I, K) per I, K within 1e4.\n:- beam part(P, I, K) per I, K within 1e4.\n"
PLANNING_BOUND = 15


def beam(bench: Bench) -> Iterator[Figure]:
    """The sentences and the grammar of the treebank race."""
    _, parser, *inputs = races.treebank(bench).command
    exact: Command = ["best", parser, *inputs]
    pruned: Command = ["best", parser, bench.write("beam.dyna", BEAM), *inputs]
    ours, theirs = bench.fastest((pruned, 1), (exact, 1))
    pairs = zip(ours.records, theirs.records, strict=True)
    same = sum(math.isclose(one.get("log") or 0, other.get("log") or 0) for one, other in pairs)
    detail = f"{theirs.seconds:.3f} s / {ours.seconds:.3f} s"
    yield Figure("beam: speed / the exact parser's", theirs.seconds / ours.seconds, 3, detail, at_least=True)
    yield Figure("beam: % with the best parse", 100 * same / len(theirs.records), 95, "", at_least=True)


def grammar(count: int) -> str:
    rules = (f"c({n + 1}, I, K) += 0.5 * c({n}, I, J) * c(0, J, K)." for n in range(count))
    return "\n".join(["c(0, I, J) += word(a, I, J).", "goal += c(2, 0, N) * length(N).", *rules])


def categories(count: int) -> str:
    rules = (f"c{(n + 1) % count}(I, K) += 0.5 * c{n}(I, J) * c0(J, K)." for n in range(count))
    return "\n".join(["c0(I, J) += word(a, I, J).", "goal += c2(0, N) * length(N).", *rules])


def ground(count: int) -> str:
    rules = (f"g({n + 1}) += 0.5 * g({n})." for n in range(count))
    return "\n".join(["g(0) += length(_).", f"goal += g({count}).", *rules])


def predicates(count: int) -> str:
    rules = (f"p{n + 1} += p{n} + 1." for n in range(count))
    return "\n".join(["p0 += length(_).", f"goal += p{count}.", *rules])


def planning(bench: Bench) -> Iterator[Figure]:
    """Whole runs on one sentence of three words, so that nearly all the time is reading and planning."""
    each = bench.sentences("three.txt", ["aaa"])
    shapes: list[Callable[[int], str]] = [grammar, categories, ground, predicates]
    for shape in shapes:
        programs = [bench.write(f"{count}.dyna", shape(count)) for count in (20_000, 2_000)]
        large, small = bench.fastest(*((["run", program, "--each", each, "-q", "goal"], 1) for program in programs))
        yield time_ratio(
            f"{shape.__name__}: time of 20,000 rules / 2,000", large.seconds, small.seconds, PLANNING_BOUND
        )
