"""The inputs of ten more textbook programs, whose rules are in others/."""

from problem import AMINO_ACIDS, BASES, Inputs, Problem, by_name, field, numerals
from textbook import substitution_scores


def three_way_lcs(inputs: Inputs) -> Problem:
    length = inputs.size(500, 3)
    for name in ("first", "second", "third"):
        inputs.rows(name, enumerate(inputs.dice.choices(BASES, k=length)))
    return Problem("run -q goal", length**3, tolerance=0)


def banded_edit(inputs: Inputs) -> Problem:
    band = 50
    sources = [inputs.dice.choices(BASES, k=inputs.dice.randint(2000, 3000)) for _ in range(inputs.count(400))]
    targets = []
    for source in sources:
        # The last cell must be in the band.
        target = inputs.mutated(source, BASES, 0.04)
        while abs(len(target) - len(source)) > band:
            target = inputs.mutated(source, BASES, 0.04)
        targets.append(target)
    inputs.sentences(sources)
    inputs.sentences(targets, "target.txt")
    inputs.number("band", band)
    return Problem("run -q area", max(map(len, sources)) * (2 * band + 1), tolerance=0)


def increasing_subsequence(inputs: Inputs) -> Problem:
    length = inputs.size(75000, 2)
    inputs.table("x", lambda: inputs.dice.randrange(1000000), length)
    return Problem("run -q goal", length, tolerance=0)


def search_tree(inputs: Inputs) -> Problem:
    keys = inputs.size(2200, 3)
    inputs.table("frequency", lambda: inputs.dice.randint(1, 1000), keys)
    return Problem("run -q goal", keys**2 // 2, tolerance=0)


def subset_sum(inputs: Inputs) -> Problem:
    count = inputs.size(4000, 2)
    limit = inputs.size(2000000, 2)
    inputs.table("amount", lambda: inputs.dice.randint(limit // 20, limit // 3), count)
    inputs.number("limit", limit)
    return Problem("run -q goal", count * limit, tolerance=0)


def word_alignment(inputs: Inputs) -> Problem:
    words = 200
    longest = 50
    inputs.table("translate", lambda: round(inputs.dice.uniform(0.001, 0.01), 7), words, words)
    inputs.rows(
        "jump", ((distance, round(0.3 / (1 + abs(distance - 1)) ** 2, 9)) for distance in range(-longest, longest + 1))
    )
    inputs.corpus(25000, numerals(words), 15, longest)
    inputs.corpus(25000, numerals(words), 15, longest, "target.txt")
    return Problem("run -q goal", longest**2, field("log"))


def bell_number(inputs: Inputs) -> Problem:
    size = inputs.size(22000, 2) + inputs.dice.randrange(10)
    inputs.number("size", size)
    return Problem("run -q goal", size**2 // 2, tolerance=0)


def change_points(inputs: Inputs) -> Problem:
    length = inputs.size(22000, 2)
    level = 0.0
    series = []
    for _ in range(length):
        if inputs.dice.random() < 0.01:
            level = inputs.dice.gauss(0, 3)
        series.append(round(inputs.dice.gauss(level, 1), 3))
    inputs.rows("y", enumerate(series))
    return Problem("run -q goal", length**2 // 2)


def needleman_wunsch(inputs: Inputs) -> Problem:
    substitution_scores(inputs)
    sources = inputs.corpus(1000, AMINO_ACIDS, 200, 500)
    targets = inputs.corpus(1000, AMINO_ACIDS, 200, 500, "target.txt")
    return Problem("run -q goal", max(sources) * max(targets), tolerance=0)


def palindrome(inputs: Inputs) -> Problem:
    length = inputs.size(20000, 2)
    inputs.rows("letter", enumerate(inputs.dice.choices(BASES, k=length)))
    return Problem("run -q goal", length**2 // 2, tolerance=0)


OTHERS = by_name(
    three_way_lcs, banded_edit, increasing_subsequence, search_tree, subset_sum,
    word_alignment, bell_number, change_points, needleman_wunsch, palindrome,
)  # fmt: skip
