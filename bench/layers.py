"""The PyTorch layer against the same computation on tensors, forward and backward, in one process.

It stands apart from run.py, since it needs other packages: a release build of this one, torch and torch-struct.

    pip install . torch torch-struct && python bench/layers.py
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from functools import partial

import torch
from harness import Failure, Figure, timed
from torch import Tensor
from torch_struct import DepTree

from chartwell.torch import Layer

CRF = """
forward(0, T)     += exp(emit(0, T)).
forward(I + 1, T) += forward(I, S) * exp(move(S, T)) * exp(emit(I + 1, T)).
goal              += forward(N - 1, _) * length(N).
log_z              = log(goal).
"""

# Each word is its own position, and the diagonal has the scores of the roots, as in torch-struct.
EISNER = """
:- import "std:eisner".
word(I, I, I + 1) :- length(N), I in range(0, N).
root(H)      = exp(score(H, H)).
attach(H, D) = exp(score(H, D)).
log_z        = log(goal).
"""

ROUNDS = 30
THREADS = (1, 2)


def race(what: str, inputs: list[Tensor], *rivals: Callable[[], Tensor]) -> Iterator[Figure]:
    """Ours and the peer each give log Z for a batch. Its gradient is the marginals."""

    def step(log_z: Callable[[], Tensor]) -> list[Tensor]:
        values = log_z()
        return [values, *torch.autograd.grad(values.sum(), inputs)]

    # The first call also records the circuits.
    (ours, first), (theirs, _) = (timed(partial(step, rival)) for rival in rivals)
    if not all(torch.allclose(a, b, rtol=1e-3, atol=1e-3) for a, b in zip(ours, theirs, strict=True)):
        raise Failure("the values or the marginals differ from the peer's")
    for threads in THREADS:
        torch.set_num_threads(threads)
        rounds = [[timed(partial(step, rival))[1] for rival in rivals] for _ in range(ROUNDS)]
        seconds, base = map(min, zip(*rounds, strict=True))
        detail = f"{seconds * 1e3:.1f} ms / {base * 1e3:.1f} ms; the first call takes {first * 1e3:.0f} ms"
        yield Figure(f"{what}, threads {threads}", seconds / base, 1, detail)


def randoms(seed: int, *shapes: tuple[int, ...]) -> list[Tensor]:
    generator = torch.Generator().manual_seed(seed)
    return [torch.randn(shape, generator=generator, requires_grad=True) for shape in shapes]


def crf(seed: int) -> Iterator[Figure]:
    batch, length, tags = 32, 50, 20
    inputs = move, emits = randoms(seed, (tags, tags), (batch, length, tags))
    layer = Layer(CRF, "log_z")

    def ours() -> Tensor:
        return layer({"move": move}, [{"emit": emit, "length": length} for emit in emits])

    def peer() -> Tensor:
        forward, *steps = emits.unbind(1)
        for emit in steps:
            forward = torch.logsumexp(forward[:, :, None] + move, 1) + emit
        return torch.logsumexp(forward, 1)

    return race("CRF layer / torch.logsumexp", inputs, ours, peer)


def eisner(seed: int) -> Iterator[Figure]:
    batch, length = 32, 40
    inputs = [scores] = randoms(seed, (batch, length, length))
    layer, trees = Layer(EISNER, "log_z"), DepTree()
    trees.multiroot = False

    def ours() -> Tensor:
        return layer({"length": length}, [{"score": score} for score in scores])

    def peer() -> Tensor:
        return trees.sum(scores)

    return race("Eisner with marginals / torch-struct", inputs, ours, peer)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=0, help="other scores")
    seed = parser.parse_args().seed
    figures = [*crf(seed), *eisner(seed)]
    print(f"torch {torch.__version__}, the best of {ROUNDS} rounds", *figures, sep="\n")
    return 0 if all(figure.holds for figure in figures) else 1


if __name__ == "__main__":
    sys.exit(main())
