"""What the unsupervised experiments share: tagged text, and cells that an interrupted run need not repeat."""

import hashlib
import json
from collections.abc import Callable, Sequence
from pathlib import Path

from common import Failure, Lab, progress

Sentence = list[tuple[str, str]]
Cell = dict[str, float]


def pairs(text: str, name: str) -> Sentence:
    """The word and the tag on each line."""
    rows = [line.split("\t") for line in text.splitlines() if line]
    for row in rows:
        if len(row) != 2:
            raise Failure(f"{name} needs a word, a tab and a tag on each line, not {row}")
    return [(word, tag) for word, tag in rows]


def sentences(lab: Lab, name: str) -> list[Sentence]:
    blocks = lab.read(f"wsj-tagging/{name}").replace("\r\n", "\n").split("\n\n")
    return [pairs(block, name) for block in blocks if block.strip()]


def dictionary(lab: Lab) -> Sentence:
    return pairs(lab.read("wsj-tagging/dict.tsv"), "dict.tsv")


def first_words(text: list[Sentence], count: int) -> list[Sentence]:
    """The fewest first sentences that have `count` words, or all of them."""
    for end, sentence in enumerate(text, 1):
        count -= len(sentence)
        if count <= 0:
            return text[:end]
    return text


def write(lab: Lab, text: Sequence[Sequence[Sequence[object]]]) -> str:
    """Writes blocks of rows to a file that is named for its content, so that a command names its inputs exactly."""
    content = "\n".join("".join("\t".join(map(str, row)) + "\n" for row in block) for block in text)
    return lab.write(hashlib.sha256(content.encode()).hexdigest()[:16] + ".tsv", content)


class Cells:
    """Finished results, kept as lines of JSON beside the plots. A quick run keeps none."""

    def __init__(self, lab: Lab, experiment: str) -> None:
        self.path: Path | None = None if lab.quick else lab.out / f"{experiment}-cells.jsonl"
        self.known: dict[str, Cell] = {}
        if self.path and self.path.exists():
            # A last line without its newline was cut short.
            lines = self.path.read_text().split("\n")[:-1]
            self.path.write_text("".join(f"{line}\n" for line in lines))
            self.known = dict(json.loads(line) for line in lines)
            progress(f"reusing {len(self.known)} cells; remove {self.path} to compute them again")

    def get(self, title: str, inputs: object, compute: Callable[[], Cell]) -> Cell:
        """The result for `inputs`, whose `repr` must hold all that it depends on."""
        key = f"{title} {hashlib.sha256(repr(inputs).encode()).hexdigest()[:16]}"
        if key not in self.known:
            self.known[key] = compute()
            progress(f"{title}:", ", ".join(f"{name} {value:.6g}" for name, value in self.known[key].items()))
            if self.path:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                with self.path.open("a") as file:
                    print(json.dumps([key, self.known[key]]), file=file)
        return self.known[key]
