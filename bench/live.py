"""What a change to one fact costs in a live chart, which the REPL keeps."""

import random
import subprocess
import time
from collections.abc import Iterator

from harness import Bench, Command, Failure, Figure

SIDE = 400
CHANGES = 200

PROGRAM = """
:- output cheapest/0.
dist(0) min= 0.
dist(V) min= dist(U) + road(U, V).
cheapest min= dist(V) + price(V).
"""


def roads(dice: random.Random) -> Iterator[tuple[int, int, int]]:
    """A grid, with a road each way between neighbors."""
    for place in range(SIDE * SIDE):
        for other in (place + 1, place + SIDE):
            if other < SIDE * SIDE and (other == place + SIDE or other % SIDE):
                yield place, other, dice.randint(1, 99)
                yield other, place, dice.randint(1, 99)


def changes(bench: Bench, inputs: Command, shop: int) -> tuple[float, str]:
    """The mean time from a new price to the new answer, and the last answer."""
    pipe, command = subprocess.PIPE, [bench.binary, "repl", *inputs, "--threads=1"]
    with subprocess.Popen(command, cwd=bench.scratch, stdin=pipe, stdout=pipe, text=True, bufsize=1) as repl:

        def ask(entry: str) -> str:
            assert repl.stdin and repl.stdout
            repl.stdin.write(entry + "\n")
            return str(repl.stdout.readline())

        ask(":semiring")
        start = time.perf_counter()
        answers = [ask(f":set price({shop}) = {-1_000_000 - step}") for step in range(CHANGES + 1)]
        return (time.perf_counter() - start) / len(answers), answers[-1]


def small_change(bench: Bench) -> Iterator[Figure]:
    """The stratum that reads the prices also reads the large table of distances."""
    dice = random.Random(bench.seed)
    prices = {place: dice.randint(1, 9999) for place in dice.sample(range(SIDE * SIDE), 100)}
    program, graph, shop = bench.write("shops.dyna", PROGRAM), bench.table("road/2", roads(dice)), min(prices)
    inputs = [program, graph, bench.table("price/1", prices.items())]
    seconds, answer = min(changes(bench, inputs, shop) for _ in range(bench.rounds))
    prices[shop] = -1_000_000 - CHANGES
    [full] = bench.fastest((["run", program, graph, bench.table("price/1", prices.items())], 1))
    if not answer.startswith(f"cheapest = {full.records[0]['value']}."):
        raise Failure(f"the live chart says {answer!r}, and a fresh run {full.records[0]['value']}")
    detail = f"{1000 * seconds:.3f} ms / {full.seconds:.3f} s"
    yield Figure("live: one small change / a full run", seconds / full.seconds, 0.1, detail)
