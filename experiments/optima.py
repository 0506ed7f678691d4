"""The synthetic part of experiments/bilingual: where training from random weights ends, under three objectives."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from common import Lab, plot, progress, table

HERE = Path(__file__).resolve().parent
BINS = 20
# Two objectives this close, in nats, count as the same optimum.
SAME = 0.01


@dataclass(frozen=True)
class Optimum:
    loss: float
    tags: int


def climb(lab: Lab, program: list[object], method: str, decoder: object, seed: int) -> Optimum:
    """The negated objective where one run stops, and how many tags its best taggings use."""
    options = ["--each=synthetic.txt", "--format=json"]
    start = ["--random-start", f"--seed={seed}", "--load=tagset=states.txt"]
    fit = [f"--method={method}", "--iterations=500", "--out=synthetic.model"]
    curve = lab.chartwell("train", *program, *options, *start, *fit).records()
    best = lab.chartwell("best", decoder, *options, "--model=synthetic.model", "--show=label(T, I)").records()
    return Optimum(-curve[-1]["objective"], len({item["args"][0] for one in best for item in one["items"]}))


def histogram(title: str, optima: list[Optimum]) -> str:
    """An outline of bars for each number of tags."""
    low, high = min(optimum.loss for optimum in optima), max(optimum.loss for optimum in optima)
    width = max(high - low, SAME) / BINS
    counts = Counter((optimum.tags, min(int((optimum.loss - low) / width), BINS - 1)) for optimum in optima)

    def outline(tags: int) -> list[tuple[float, float]]:
        tops = [(low + width * (at + edge), float(counts[tags, at])) for at in range(BINS) for edge in (0, 1)]
        return [(low, 0), *tops, (low + width * BINS, 0)]

    used = sorted({optimum.tags for optimum in optima}, reverse=True)
    return plot(title, "negated objective", "runs", {f"{tags} tags used": outline(tags) for tags in used})


def local_optima(lab: Lab, runs: int) -> str:
    """The paper's text has the rotations of 4 symbols, and the first one again. Its figure has 8 sentences of 7."""
    hmm, half = HERE / "bigram-hmm.dyna", "std:bilingual/monolingual"
    plain = lab.write("plain.dyna", ":- input dict/2.\nlongest_affix := 0.\n")
    models: dict[str, tuple[list[object], str, object]] = {
        "HMM": ([hmm], "em", hmm),
        "likelihood": ([HERE / "likelihood.dyna"], "lbfgs", half),
        "contrastive": ([half, plain], "lbfgs", half),
    }
    rows = []
    for size in (4, 7):
        sentences = (" ".join(str((first + at) % size) for at in range(size)) for first in range(size + 1))
        lab.write("synthetic.txt", "\n".join(sentences))
        lab.write("states.txt", "".join(f"t{state}\n" for state in range(size)))
        for name, model in models.items():
            progress(f"local optima: {name}, {size} symbols")
            optima = [climb(lab, *model, seed) for seed in range(runs)]
            least = min(optimum.loss for optimum in optima)
            at_best = 100 * sum(optimum.loss <= least + SAME for optimum in optima) / runs
            with_all = 100 * sum(optimum.tags == size for optimum in optima) / runs
            rows.append([size, name, least, at_best, sum(optimum.tags for optimum in optima) / runs, with_all])
            if size == 7 and name != "HMM":
                lab.save(f"bilingual-{name}.svg", histogram(f"Local optima of the {name} objective", optima))
    return table(["symbols", "objective", "least loss", "% of runs there", "mean tags used", "% using all"], rows)
