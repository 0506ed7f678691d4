"""A rule program against the tool that a user would pick instead, on the same work.

The peer is timed on data that is already in memory, except the treebank parser, which is a process.
"""

import ctypes
import gzip
import math
import random
import subprocess
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pycrfsuite
import tagger
from harness import Bench, Command, Failure, Figure, Records, skipped, timed
from hmmlearn.hmm import CategoricalHMM
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

Array = NDArray[np.float64]
FOLDER = Path(__file__).resolve().with_name("race")
COLUMNS = "--columns=word,pos,chunk"
MODEL = "race.model"


@dataclass(frozen=True)
class Work:
    command: Command
    answer: Callable[[Records], float]
    peer: Callable[[], float]
    tolerance: float = 1e-7


def total(field: str) -> Callable[[Records], float]:
    return lambda records: math.fsum(record[field] for record in records)


def corpus_path(bench: Bench) -> Path:
    return bench.data / "conll2000/train.txt.gz"


def corpus_text(bench: Bench) -> str:
    return gzip.decompress(corpus_path(bench).read_bytes()).decode().strip() + "\n\n"


def column(bench: Bench, index: int) -> list[list[str]]:
    blocks = corpus_text(bench).strip().split("\n\n")
    return [[line.split()[index] for line in block.splitlines()] for block in blocks]


def program(name: str) -> Path:
    return FOLDER / "programs" / f"{name}.dyna"


def training(name: str, corpus: str | Path, iterations: int, *options: str) -> Command:
    fixed = [f"--iterations={iterations}", "--tolerance=0", f"--out={MODEL}"]
    return ["train", program(name), "--each", corpus, COLUMNS, *fixed, *options]


def compile_peer(bench: Bench, name: str, *flags: str, folder: Path = FOLDER / "peers") -> Path:
    source, built = folder / f"{name}.c", bench.scratch / name
    subprocess.run(["gcc", "-O3", "-march=native", *flags, source, "-o", built, "-lm"], check=True)
    return built


def peer_function(bench: Bench, name: str, folder: Path = FOLDER / "peers") -> Callable[..., float]:
    function = ctypes.CDLL(str(compile_peer(bench, name, "-shared", "-fPIC", folder=folder)))[name]
    function.restype = ctypes.c_double
    return function


def cells(array: Array) -> Iterator[tuple[object, ...]]:
    return ((*index, value) for index, value in np.ndenumerate(array))


def stochastic(weights: Array) -> Array:
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


class Encoded:
    """Sentences as hmmlearn takes them."""

    def __init__(self, sentences: list[list[str]]) -> None:
        self.vocabulary, ids = np.unique([word for words in sentences for word in words], return_inverse=True)
        self.arguments = ids.reshape(-1, 1), [len(words) for words in sentences]

    def hmm(self, start: Array, move: Array, emit: Array, iterations: int = 1) -> CategoricalHMM:
        options = {"n_iter": iterations, "tol": -math.inf, "init_params": "", "implementation": "scaling"}
        model = CategoricalHMM(len(start), n_features=len(self.vocabulary), **options)
        model.startprob_, model.transmat_, model.emissionprob_ = start, move, emit
        return model


def forward(bench: Bench) -> Work:
    """A 64-state HMM over the corpus's 211,727 tags."""
    states, sentences = 64 - bench.seed % 7, column(bench, 1)
    text, draw = Encoded(sentences), np.random.default_rng(bench.seed).random
    start, move, emit = (
        stochastic(draw(size)) for size in [(states,), (states, states), (states, len(text.vocabulary))]
    )
    emissions = ((state, text.vocabulary[word], p) for (state, word), p in np.ndenumerate(emit))
    tables = bench.table("start", cells(start)), bench.table("move", cells(move)), bench.table("emit", emissions)
    each, model = bench.sentences("sentences.txt", sentences), text.hmm(start, move, emit)
    command: Command = ["run", program("forward"), *tables, "--each", each, "-q", "log_likelihood", "--sum"]
    return Work(command, total("value"), lambda: model.score(*text.arguments))


def inside(bench: Bench) -> Work:
    """A dense 32-symbol grammar over 200 sentences. The peer's rule is folded by hand."""
    symbols, words, generator = 32 - bench.seed % 5, 50, np.random.default_rng(bench.seed)
    binary, lexical = generator.random((symbols,) * 3) / symbols**2, generator.random((words, symbols))
    sentences = [generator.integers(words, size=generator.integers(10, 41)) for _ in range(200)]
    tables = (
        bench.table("rewrite/3", cells(np.moveaxis(binary, 2, 0))),
        bench.table("rewrite/2", ((x, f"w{w}", p) for (w, x), p in np.ndenumerate(lexical))),
    )
    each = bench.sentences("sentences.txt", ([f"w{w}" for w in sentence] for sentence in sentences))
    parse = peer_function(bench, "inside")
    return Work(
        ["run", program("inside"), *tables, "--each", each, "-q", "goal"],
        total("log"),
        lambda: math.fsum(parse(len(s), symbols, binary.ctypes, lexical[s].ctypes) for s in sentences),
    )


def generate(grammar: Path, seed: int) -> Iterator[list[str]]:
    """Sentences of 10 to 40 words, sampled from a .gr grammar."""
    sides: dict[str, list[list[str]]] = defaultdict(list)
    weights: dict[str, list[float]] = defaultdict(list)
    for weight, left, right in (line.split("\t") for line in grammar.read_text().splitlines()):
        sides[left].append(right.split())
        weights[left].append(float(weight))
    choose = random.Random(seed).choices
    while True:
        form, done = ["ROOT"], 0
        while done < len(form) <= 40:
            if form[done] in sides:
                form[done : done + 1] = choose(sides[form[done]], weights[form[done]])[0]
            else:
                done += 1
        if 10 <= len(form) <= 40:
            yield form


def treebank(bench: Bench) -> Work:
    """Viterbi parses of 200 sentences with 10,668 rules."""
    grammar, parser = bench.data / "grammars-eisner/wallstreet.gr", compile_peer(bench, "cky")
    sentences = generate(grammar, bench.seed)
    each = bench.scratch / bench.sentences("sentences.txt", (next(sentences) for _ in range(200)))
    return Work(
        ["run", "std:parse", "--grammar", grammar, "--each", each, "-q", "goal", "--semiring=viterbi"],
        total("log"),
        lambda: math.fsum(map(float, subprocess.check_output([parser, "viterbi", grammar, each]).split())),
    )


def roads(bench: Bench, scale: int = 1) -> Work:
    """Shortest paths from 100 sources over 75,379 roads."""
    path = bench.data / "graphs/sydney.tsv"
    rows = np.loadtxt(path)
    rows = rows[np.argsort(rows[:, 2], kind="stable")]
    ends, shortest = np.unique(rows[:, :2].astype(np.int32), axis=0, return_index=True)
    graph = coo_array((rows[shortest, 2], tuple(ends.T)), shape=(ends.max() + 1,) * 2).tocsr()
    depots = random.Random(bench.seed).sample(range(1, 3000), 100 * scale)

    def peer() -> float:
        distances = dijkstra(graph, indices=depots)
        return float(distances.sum(where=np.isfinite(distances)))

    tables = f"--load=road={path}", bench.table("depot", ([depot] for depot in depots))
    return Work(["run", program("roads"), *tables, "-q", "total"], total("value"), peer)


def edit(bench: Bench, scale: int = 1) -> Work:
    """The edit distance of two strings of 3,000 letters."""
    length, choose = round((3000 - bench.seed % 100) * math.sqrt(scale)), random.Random(bench.seed).choices
    a, b = "".join(choose("acgt", k=length)), "".join(choose("acgt", k=length))
    tables, distance = (bench.table("a", enumerate(a)), bench.table("b", enumerate(b))), peer_function(bench, "edit")
    command: Command = ["run", program("edit"), *tables, "-q", "goal"]
    return Work(command, total("value"), lambda: distance(length, a.encode(), length, b.encode()))


def baum_welch(bench: Bench) -> Work:
    """Ten iterations of EM with 45 states, from the starting point that the program's rules give."""
    states, text = 45 - bench.seed % 5, Encoded(column(bench, 0))
    t, letters = np.arange(states, dtype=np.float64), np.strings.str_len(text.vocabulary)
    s = t[:, np.newaxis]
    start = [stochastic(1 + weights) for weights in (t, (s * s + 3 * s * t + t) % 7, (s * letters + s * s) % 11)]
    return Work(
        training("baum-welch", corpus_path(bench), 10, "--method=em", bench.table("states", [[states]])),
        # hmmlearn reports the likelihood before each update.
        lambda records: records[9]["objective"],
        lambda: text.hmm(start[0], start[1], start[2], 10).fit(*text.arguments).monitor_.history[-1],
    )


def crf(bench: Bench) -> Work:
    """A hundred iterations of L-BFGS with 22 labels. The optimizers differ, so the objectives agree only roughly."""
    l2, trainer = 1 + bench.seed % 3, pycrfsuite.Trainer("lbfgs", verbose=False)
    trainer.set_params({"c1": 0, "c2": l2 / 2, "max_iterations": 100, "epsilon": 0, "delta": 0})
    for words, tags, chunks in zip(*(column(bench, index) for index in range(3)), strict=True):
        tokens = [[f"word {word}", f"pos {tag}"] for word, tag in zip(words, tags, strict=True)]
        for token, last, tag in zip(tokens[1:], tags, tags[1:], strict=False):
            token += [f"last {last}", f"both {last} {tag}"]
        trainer.append(tokens, chunks)

    def peer() -> float:
        trainer.train(str(bench.scratch / "peer.model"))
        return -float(trainer.logparser.last_iteration["loss"])

    command = training("crf", corpus_path(bench), 100, "--method=lbfgs", f"--l2={l2}")
    return Work(command, lambda records: records[-1]["objective"], peer, tolerance=0.02)


def tagging(bench: Bench, neighborhood: str, text: str, iterations: int) -> Command:
    folder, rules = bench.data / "wsj-tagging", ["std:tagging/contrastive", f"std:neighborhoods/{neighborhood}"]
    data: Command = ["--each", folder / text, "--columns=word,gold", f"--load=dict={folder}/dict.tsv"]
    method = ["--method=lbfgs", "--l2=1", f"--iterations={iterations}", "--tolerance=0", f"--out={MODEL}"]
    return ["train", *rules, *data, *method]


def contrastive(bench: Bench) -> Work:
    """Sixty iterations of L-BFGS for a trigram tagger. The peer's lattices are built beforehand."""
    name = ["trans1", "delortrans1"][bench.seed % 2]
    folder = bench.data / "wsj-tagging"
    corpus = tagger.Corpus(folder / "dict.tsv", folder / "train-24k.tsv")
    contrast = tagger.Contrast(corpus, name, peer_function(bench, "lattice"))

    def peer() -> float:
        options = {"maxiter": 60, "ftol": 0, "gtol": 0}
        return -float(
            minimize(contrast.loss, np.zeros(contrast.size), jac=True, method="L-BFGS-B", options=options).fun
        )

    return Work(tagging(bench, name, "train-24k.tsv", 60), lambda records: records[-1]["objective"], peer, 1e-3)


@dataclass(frozen=True)
class Race:
    name: str
    prepare: Callable[[Bench], Work]
    peer: str
    bound: float
    goal: float

    def __call__(self, bench: Bench) -> Iterator[Figure]:
        work, ours, theirs = self.prepare(bench), math.inf, math.inf
        for _ in range(bench.rounds):
            (expected, seconds), run = timed(work.peer), bench.once(work.command)
            if not math.isclose(answer := work.answer(run.records), expected, rel_tol=work.tolerance):
                raise Failure(f"chartwell answers {answer}, and {self.peer} {expected}")
            ours, theirs = min(ours, run.seconds), min(theirs, seconds)
        detail = f"{ours:.3f} s / {theirs:.3f} s, {run.peak_bytes / 1e6:.0f} MB"
        yield Figure(f"{self.name}: time / {self.peer}", ours / theirs, self.goal if bench.goal else self.bound, detail)


RACES = [
    Race("forward", forward, "hmmlearn", 0.25, 0.1),
    Race("inside", inside, "C", 1, 0.4),
    Race("treebank", treebank, "C", 1.5, 1),
    Race("roads", roads, "SciPy", 1, 0.5),
    Race("edit", edit, "C", 2, 1),
    Race("baum-welch", baum_welch, "hmmlearn", 0.15, 0.08),
    Race("crf", crf, "CRFsuite", 0.33, 0.2),
    Race("contrastive", contrastive, "C and SciPy", 1, 0.5),
]


def can_run(bench: Bench, prepare: Callable[..., Work]) -> bool:
    """Whether a race has its data. If not, it says so."""
    if bench.corpora is None and prepare not in (inside, edit):
        print(skipped(prepare.__name__.replace("_", "-")), flush=True)
        return False
    return True


def available(bench: Bench, *prepares: Callable[..., Work]) -> list[Callable[..., Work]]:
    return [prepare for prepare in prepares if can_run(bench, prepare)]
