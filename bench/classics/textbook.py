"""The inputs of the eighteen classics, whose rules are in programs/, and in other words in reworded/."""

import itertools
import shutil

from problem import AMINO_ACIDS, BASES, Answers, Inputs, NoData, Problem, Records, by_name, field, numerals


def substitution_scores(inputs: Inputs) -> None:
    dice = inputs.dice
    pairs = itertools.product(AMINO_ACIDS, repeat=2)
    inputs.rows("score", ((a, b, dice.randint(4, 9) if a == b else dice.randint(-4, 1)) for a, b in pairs))


def base_emissions(inputs: Inputs) -> None:
    inputs.rows("emit", ((a, b, 0.97 if a == b else 0.01) for a in BASES for b in BASES))


def gotoh(inputs: Inputs) -> Problem:
    substitution_scores(inputs)
    inputs.rows("query", enumerate(inputs.dice.choices(AMINO_ACIDS, k=400)))
    lengths = inputs.corpus(1000, AMINO_ACIDS, 200, 600)
    return Problem("run -q goal", 3 * 400 * max(lengths))


def pair_hmm(inputs: Inputs) -> Problem:
    base_emissions(inputs)
    reads = inputs.corpus(4000, BASES, 100, 150)
    haplotypes = inputs.corpus(4000, BASES, 200, 300, "target.txt")
    return Problem("run -q goal", 3 * max(reads) * max(haplotypes), field("log"))


def profile_hmm(inputs: Inputs) -> Problem:
    dice = inputs.dice
    columns = 200
    inputs.table("emit", lambda: round(dice.gauss(-0.5, 1), 4), range(1, columns + 1), AMINO_ACIDS)
    inputs.table("move", lambda: round(-3 * dice.random(), 4), columns + 1, ["mm", "im", "dm", "mi", "ii", "md", "dd"])
    inputs.number("columns", columns)
    lengths = inputs.corpus(2000, AMINO_ACIDS, 150, 350)
    return Problem("run -q goal", 3 * columns * max(lengths))


def ctc(inputs: Inputs) -> Problem:
    dice = inputs.dice

    def utterance() -> dict[str, list[list[int]]]:
        frames = dice.randint(400, 500)
        labels = dice.randint(150, 200)
        return {
            "frames": [[frames]],
            "labels": [[labels]],
            "label": [[i, dice.randint(1, 4)] for i in range(labels)],
            "score": [[frame, kind, dice.randrange(200)] for frame in range(frames) for kind in range(5)],
        }

    inputs.json_lines(utterance() for _ in range(inputs.count(1000)))
    return Problem("grad -q loss --wrt score(T,C) --sum", 500 * 300, field("gradient"), 1e-5)


def nussinov(inputs: Inputs) -> Problem:
    lengths = inputs.corpus(600, "acgu", 150, 250)
    return Problem("run -q goal", max(lengths) ** 2 // 2)


def mccaskill(inputs: Inputs) -> Problem:
    inputs.table("weight", lambda: round(inputs.dice.uniform(0.1, 2), 4), BASES, BASES)
    lengths = inputs.corpus(800, BASES, 100, 160)
    return Problem("grad --wrt pair(I,J) --sum", 3 * max(lengths) ** 2 // 2, field("count"), 1e-5)


def eisner(inputs: Inputs) -> Problem:
    dice = inputs.dice

    def sentence() -> dict[str, list[list[int]]]:
        words = dice.randint(40, 70)
        arcs = itertools.product(range(words + 1), range(1, words + 1))
        return {"words": [[words]], "score": [[head, to, dice.randrange(300)] for head, to in arcs if head != to]}

    inputs.json_lines(sentence() for _ in range(inputs.count(1200)))
    return Problem("grad --wrt arc(H,D) --sum", 4 * 70 * 70, field("count"), 1e-5)


def dmv(inputs: Inputs) -> Problem:
    def draw() -> int:
        return inputs.dice.randint(1, 99)

    tags = 36
    inputs.table("first_root", draw, tags)
    inputs.table("first_attach", draw, tags, "lr", tags)
    inputs.table("first_decide", draw, tags, "lr", 2, ["stop", "go"])
    lengths = inputs.corpus(2000, numerals(tags), 5, 30)
    command = "train --method em --iterations 10 --tolerance 0 --out m.model"
    return Problem(command, 3 * sum(length**2 for length in lengths), field("objective"))


def semi_markov(inputs: Inputs) -> Problem:
    def draw() -> float:
        return round(inputs.dice.uniform(0.01, 0.2), 6)

    labels = 10
    inputs.table("start", draw, labels)
    inputs.table("move", draw, labels, labels)
    inputs.table("emit", draw, labels, AMINO_ACIDS)
    inputs.table("duration", draw, labels, range(1, 9))
    lengths = inputs.corpus(60000, AMINO_ACIDS, 20, 100)
    return Problem("run -q goal", 17 * labels * max(lengths), field("log"))


def viterbi_decode(inputs: Inputs) -> Problem:
    def draw() -> float:
        return round(inputs.dice.uniform(0.001, 0.05), 9)

    def tagging(records: Records) -> Answers:
        return {(line["example"], item["args"][1]): item["args"][0] for line in records for item in line["items"]}

    tags = 45
    words = 1000
    inputs.table("start", draw, tags)
    inputs.table("move", draw, tags, tags)
    inputs.table("emit", draw, tags, words)
    lengths = inputs.corpus(20000, numerals(words), 10, 40)
    return Problem("best --show label(T,I)", 2 * tags * max(lengths), tagging)


def knapsack(inputs: Inputs) -> Problem:
    things = inputs.size(20000, 2)
    capacity = inputs.size(150000, 2)
    inputs.table("weight", lambda: inputs.dice.randint(1, 200), things)
    inputs.table("value", lambda: inputs.dice.randint(1, 1000), things)
    inputs.number("capacity", capacity)
    return Problem("run -q goal", things * capacity, tolerance=0)


def dtw(inputs: Inputs) -> Problem:
    length = inputs.size(12000, 2)
    for name in "xy":
        walk = itertools.accumulate(inputs.dice.gauss(0, 1) for _ in range(length))
        inputs.rows(name, enumerate(round(value, 3) for value in walk))
    return Problem("run -q goal", length**2)


def floyd(inputs: Inputs) -> Problem:
    nodes = inputs.size(1300, 3)
    inputs.table("edge", lambda: inputs.dice.randint(1, 10000), nodes, nodes)
    return Problem("run -q goal", 2 * nodes**2, tolerance=0)


def matrix_chain(inputs: Inputs) -> Problem:
    sizes = inputs.size(1200, 3)
    inputs.rows("size", enumerate(inputs.dice.sample(range(10, 20000), sizes)))
    return Problem("run -q split(I,K)", sizes**2 // 2, tolerance=0)


def pagerank(inputs: Inputs) -> Problem:
    if inputs.data is None:
        raise NoData
    nodes = 62586
    edges = 147892
    shutil.copyfile(inputs.data / "graphs/p2p-Gnutella31.txt", inputs.folder / "edge.tsv")
    inputs.corpus(30, numerals(nodes), 100, 100)
    return Problem("run -q goal", nodes + edges)


def mdp(inputs: Inputs) -> Problem:
    chances = (0.4, 0.3, 0.15, 0.1, 0.05)
    states = max(len(chances), inputs.size(20000, 1))
    actions = 4
    inputs.table("reward", lambda: round(inputs.dice.random(), 4), states, actions)
    moves = []
    for state, action in itertools.product(range(states), range(actions)):
        targets = inputs.dice.sample(range(states), len(chances))
        moves += [(state, action, target, chance) for target, chance in zip(targets, chances, strict=True)]
    inputs.rows("move", moves)
    return Problem("run -q goal", 29 * states)


def phylogeny(inputs: Inputs) -> Problem:
    leaves = 64
    root = 2 * leaves - 2
    orphans = list(range(leaves))
    children = []
    for parent in range(leaves, root + 1):
        children += [(parent, orphans.pop(inputs.dice.randrange(len(orphans)))) for _ in range(2)]
        orphans.append(parent)
    changes = []
    for node in range(root):
        chance = inputs.dice.uniform(0.01, 0.2)
        changes += [(node, a, b, 1 - 3 * chance if a == b else chance) for a in BASES for b in BASES]
    inputs.rows("child", children)
    inputs.number("root", root)
    inputs.rows("change", changes)
    inputs.corpus(400000, BASES, leaves, leaves)
    return Problem("run -q log_likelihood --sum", 8 * (root + 1))


def coin_change(inputs: Inputs) -> Problem:
    kinds = inputs.size(3000, 2)
    amount = inputs.size(600000, 2)
    inputs.rows("coin", enumerate(inputs.dice.sample(range(amount // 10, amount // 2), kinds)))
    inputs.number("kinds", kinds)
    inputs.number("amount", amount)
    return Problem("run -q goal", kinds * amount * 2 // 3, tolerance=0)


CLASSICS = by_name(
    gotoh, pair_hmm, profile_hmm, ctc, nussinov, mccaskill, eisner, dmv, semi_markov,
    viterbi_decode, knapsack, dtw, floyd, matrix_chain, pagerank, mdp, phylogeny, coin_change,
)  # fmt: skip
