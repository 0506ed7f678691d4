"""The peer of the race `contrastive`: a log-linear trigram tagger, whose lattices race/peers/lattice.c sums over."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Sentence = tuple[int, ...]
# The arcs of each state, as a word and a target. Targets come before their sources, and the last state is the start.
# State 0 is the end, which only arcs with PAD enter.
Acceptor = list[tuple[tuple[int, int], ...]]

# Word, tag and dictionary entry 0: the padding in a context, and the end of the sentence as an outcome.
PAD = 0


def trans1(words: Sentence) -> set[Sentence]:
    return {words} | {(*words[:i], words[i + 1], words[i], *words[i + 2 :]) for i in range(len(words) - 1)}


def delortrans1(words: Sentence) -> set[Sentence]:
    deletions = {words[:i] + words[i + 1 :] for i in range(len(words))}
    return trans1(words) | (deletions - {()})


def acceptor(strings: set[Sentence]) -> Acceptor:
    """The minimal deterministic acceptor of a set of strings."""
    states: dict[tuple[tuple[int, int], ...], int] = {(): 0}

    def state_for(group: Iterable[Sentence], depth: int) -> int:
        by_word = defaultdict(list)
        for string in group:
            by_word[string[depth] if depth < len(string) else PAD].append(string)
        arcs = tuple((word, 0 if word == PAD else state_for(by_word[word], depth + 1)) for word in sorted(by_word))
        return states.setdefault(arcs, len(states))

    state_for(strings, 0)
    return list(states)


class Corpus:
    """The sentences, and a dictionary whose entries are pairs of a word and a tag."""

    def __init__(self, dictionary: Path, text: Path) -> None:
        entries = sorted(line.split("\t") for line in dictionary.read_text().splitlines())
        tag_ids = {tag: i + 1 for i, tag in enumerate(sorted({tag for _, tag in entries}))}
        word_ids = {word: i + 1 for i, word in enumerate(sorted({word for word, _ in entries}))}
        self.tags = len(tag_ids) + 1
        self.tag_of_entry = np.array([PAD] + [tag_ids[tag] for _, tag in entries], np.int32)
        self.entries_of_word: list[int] = np.bincount([PAD] + [word_ids[word] for word, _ in entries]).tolist()
        self.first_entry = np.cumsum([0, *self.entries_of_word]).astype(np.int32)
        blocks = text.read_text().strip("\n").split("\n\n")
        self.sentences = [tuple(word_ids[line.split("\t")[0]] for line in block.split("\n")) for block in blocks]


class Lattices:
    """An acceptor for each sentence, with its states split by the last two words, packed for lattice.c."""

    def __init__(self, corpus: Corpus, strings: Callable[[Sentence], set[Sentence]]) -> None:
        self.corpus = corpus
        unfolded = [self.unfold(acceptor(strings(sentence))) for sentence in corpus.sentences]
        self.edges = np.concatenate([edges for edges, _ in unfolded])
        self.cells = np.array([cells for _, cells in unfolded], np.int32)
        self.first_edge = np.cumsum([0] + [len(edges) for edges, _ in unfolded]).astype(np.int32)

    def unfold(self, states: Acceptor) -> tuple[NDArray[np.int32], int]:
        """One lattice's edges, as a first cell, a last cell and three words, and its number of cells."""
        first_cells: list[dict[tuple[int, int], int]] = [{} for _ in states]
        first_cells[-1][PAD, PAD] = 0
        cells = 1
        rows = []
        for state in reversed(range(len(states))):
            for (older, last), source in first_cells[state].items():
                for word, target in states[state]:
                    if word != PAD and (last, word) not in first_cells[target]:
                        first_cells[target][last, word] = cells
                        cells += self.corpus.entries_of_word[last] * self.corpus.entries_of_word[word]
                    rows.append((source, first_cells[target].get((last, word), -1), older, last, word))
        edges = np.array(rows, np.int32)
        # The end is one more cell.
        edges[edges[:, 4] == PAD, 1] = cells
        return edges, cells + 1

    def expect(self, function: Callable[..., float], weights: Array) -> tuple[float, Array]:
        """The sum of log Z, and the expected count of each weight: first the trigrams, then the entries."""
        corpus = self.corpus
        trigrams = corpus.tags**3
        counts = np.zeros_like(weights)
        shape = [self.first_edge.ctypes, self.cells.ctypes, self.edges.ctypes]
        dictionary = [corpus.tags, corpus.first_entry.ctypes, corpus.tag_of_entry.ctypes]
        parts = [part.ctypes for array in (weights, counts) for part in (array[:trigrams], array[trigrams:])]
        log_z = function(len(self.cells), *shape, *dictionary, *parts)
        counts[trigrams + PAD] = 0
        return log_z, counts


class Contrast:
    """Contrastive estimation against a neighborhood. `function` is lattice.c's."""

    def __init__(self, corpus: Corpus, neighborhood: str, function: Callable[..., float]) -> None:
        self.function = function
        self.observed = Lattices(corpus, lambda words: {words})
        self.neighbors = Lattices(corpus, {"trans1": trans1, "delortrans1": delortrans1}[neighborhood])
        self.size = corpus.tags**3 + len(corpus.tag_of_entry)

    def loss(self, theta: Array) -> tuple[float, Array]:
        """The negated objective with the penalty θ²/2, and its gradient."""
        weights = np.exp(theta)
        log_observed, observed_counts = self.observed.expect(self.function, weights)
        log_neighbors, neighbor_counts = self.neighbors.expect(self.function, weights)
        return log_neighbors - log_observed + float(theta @ theta) / 2, neighbor_counts - observed_counts + theta
