"""The PyTorch layer against the same computation on tensors, forward and backward, in one process.

It needs the Python package from a release build, torch, and for `eisner`, torch-struct.
"""

from collections.abc import Callable, Iterator
from functools import partial

import torch
from harness import Bench, Failure, Figure, timed
from torch import Tensor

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

REPEATS = 10
THREADS = (1, 2)


def race(bench: Bench, what: str, inputs: list[Tensor], *rivals: Callable[[], Tensor]) -> Iterator[Figure]:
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
        rounds = [
            [timed(partial(step, rival))[1] for rival in rivals]
            for _ in range(bench.rounds * REPEATS)
        ]
        seconds, base = map(min, zip(*rounds, strict=True))
        detail = f"{seconds * 1e3:.1f} ms / {base * 1e3:.1f} ms; the first call takes {first * 1e3:.0f} ms"
        yield Figure(f"{what}, threads {threads}", seconds / base, 1, detail)


def randoms(bench: Bench, *shapes: tuple[int, ...]) -> list[Tensor]:
    generator = torch.Generator().manual_seed(bench.seed)
    return [torch.randn(shape, generator=generator, requires_grad=True) for shape in shapes]


def crf(bench: Bench) -> Iterator[Figure]:
    batch, length, tags = 32, 50, 20
    inputs = move, emits = randoms(bench, (tags, tags), (batch, length, tags))
    layer = Layer(CRF, "log_z")

    def ours() -> Tensor:
        return layer({"move": move}, [{"emit": emit, "length": length} for emit in emits])

    def peer() -> Tensor:
        forward, *steps = emits.unbind(1)
        for emit in steps:
            forward = torch.logsumexp(forward[:, :, None] + move, 1) + emit
        return torch.logsumexp(forward, 1)

    return race(bench, "CRF layer / torch.logsumexp", inputs, ours, peer)


def eisner(bench: Bench) -> Iterator[Figure]:
    from torch_struct import DepTree

    batch, length = 32, 40
    inputs = [scores] = randoms(bench, (batch, length, length))
    layer, trees = Layer(EISNER, "log_z"), DepTree()
    trees.multiroot = False

    def ours() -> Tensor:
        return layer({"length": length}, [{"score": score} for score in scores])

    def peer() -> Tensor:
        return trees.sum(scores)

    return race(bench, "Eisner with marginals / torch-struct", inputs, ours, peer)
