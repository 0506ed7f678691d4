"""Trains a bidirectional LSTM tagger under a CRF layer that is written in rules, and scores it.

python examples/neural_tagger.py examples/tagging/train.txt examples/tagging/test.txt
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pack_sequence, pad_packed_sequence, pad_sequence

from chartwell import Program
from chartwell.torch import Layer

CRF = Program("""
forward(0, T)     += exp(emit(0, T)).
forward(I + 1, T) += forward(I, S) * exp(move(S, T)) * exp(emit(I + 1, T)).
goal              += forward(N - 1, _) * length(N).
log_z              = log(goal).

gold += emit(I, y(I)).
gold += move(y(I), y(I + 1)).
loss       = log_z - gold.
path(I, T) = $uses(forward(I, T), goal, viterbi).
""")

UNKNOWN = 0
WIDTH = 32


class Tagger(nn.Module):
    def __init__(self, words: int, tags: int) -> None:
        super().__init__()
        self.embed = nn.Embedding(words, WIDTH)
        self.lstm = nn.LSTM(WIDTH, WIDTH, bidirectional=True)
        self.emit = nn.Linear(2 * WIDTH, tags)
        self.move = nn.Parameter(torch.zeros(tags, tags))
        self.losses = Layer(CRF, "loss")
        self.paths = Layer(CRF, "path(I, T)")

    def batch(self, sentences: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        """The scores of each word's tags, padded, and the sentences' lengths."""
        packed = pack_sequence([self.embed(words) for words in sentences], enforce_sorted=False)
        states, lengths = pad_packed_sequence(self.lstm(packed)[0], batch_first=True)
        return self.emit(states), lengths

    def loss(self, sentences: Sequence[Tensor], taggings: Sequence[Tensor]) -> Tensor:
        """The sum of -log p(tags | words)."""
        emit, lengths = self.batch(sentences)
        batch = {"emit": emit, "y": pad_sequence(taggings, batch_first=True), "length": lengths}
        return self.losses({"move": self.move}, batch=batch, lengths={"emit": lengths, "y": lengths}).sum()

    def decode(self, sentences: Sequence[Tensor]) -> list[list[int]]:
        """The same rules give the best path."""
        emit, lengths = self.batch(sentences)
        paths = self.paths({"move": self.move}, batch={"emit": emit, "length": lengths}, lengths={"emit": lengths})
        return [path[:length].argmax(1).tolist() for path, length in zip(paths, lengths, strict=True)]


def read(path: Path) -> list[list[list[str]]]:
    """A token a line, with its word first and its tag last, and a blank line between sentences."""
    blocks = path.read_text(encoding="utf-8").strip().split("\n\n")
    return [[line.split() for line in block.splitlines()] for block in blocks]


def main(arguments: Sequence[str] | None = None) -> float:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("train", type=Path)
    parser.add_argument("test", type=Path)
    parser.add_argument("--epochs", type=int, default=30)
    args = parser.parse_args(arguments)
    train, test = read(args.train), read(args.test)
    words = {word: at for at, word in enumerate(sorted({row[0] for rows in train for row in rows}), UNKNOWN + 1)}
    tags = {tag: at for at, tag in enumerate(sorted({row[-1] for rows in train for row in rows}))}

    def encoded(rows: list[list[str]]) -> Tensor:
        return torch.tensor([words.get(row[0], UNKNOWN) for row in rows])

    torch.manual_seed(0)
    tagger = Tagger(len(words) + 1, len(tags))
    optimizer = torch.optim.Adam(tagger.parameters(), lr=0.01)
    sentences, taggings = list(map(encoded, train)), [torch.tensor([tags[row[-1]] for row in rows]) for rows in train]
    for epoch in range(args.epochs):
        total = 0.0
        for batch in torch.randperm(len(train)).split(32):
            # Hiding a few words trains the embedding of unknown ones.
            hidden = [sentences[at].masked_fill(torch.rand(len(sentences[at])) < 0.05, UNKNOWN) for at in batch]
            loss = tagger.loss(hidden, [taggings[at] for at in batch])
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
            total += loss.item()
        print(f"epoch {epoch + 1}, loss {total:.2f}")

    guesses = [tag for tagging in tagger.decode(list(map(encoded, test))) for tag in tagging]
    truth = [tags.get(row[-1]) for rows in test for row in rows]
    accuracy = sum(guess == tag for guess, tag in zip(guesses, truth, strict=True)) / len(truth)
    print(f"accuracy {accuracy:.3f}")
    return accuracy


if __name__ == "__main__":
    main()
