"""The PyTorch layer against the same computation on tensors, forward and backward, in one process.

It stands apart from run.py, since it needs other packages: a release build of this one, torch and torch-struct.

    pip install . torch torch-struct && python bench/layers.py [RACE ...]
"""

import argparse
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from statistics import median

import torch
from harness import Failure, Figure, timed
from torch import Tensor

from chartwell.torch import Layer

CRF = """
forward(0, T)     += exp(emit(0, T)).
forward(I + 1, T) += forward(I, S) * exp(move(S, T)) * exp(emit(I + 1, T)).
goal              += forward(N - 1, _) * length(N).
log_z              = log(goal).
posterior(I, T)    = $uses(forward(I, T), goal).
"""

# The same model, in a semiring in which scores add.
SCORES = """
best(0, T)     += emit(0, T).
best(I + 1, T) += best(I, S) * move(S, T) * emit(I + 1, T).
goal           += best(N - 1, _) for length(N).
path(I, T)      = $uses(best(I, T), goal, arctic).
top             = $under(arctic, goal).
"""

# By the end of frame T, gap(T, I) has emitted I labels and then a blank, and link(T, I) is emitting label I.
CTC = """
last max= T for ?emit(T, 0).
size += 1 for ?y(_).
p(T, C) = exp(emit(T, C)).
gap(0, 0)          += p(0, 0).
gap(T + 1, I)      += gap(T, I) * p(T + 1, 0).
gap(T + 1, I + 1)  += link(T, I) * p(T + 1, 0).
link(0, 0)         += p(0, y(0)).
link(T + 1, I)     += link(T, I) * p(T + 1, y(I)).
link(T + 1, I)     += gap(T, I) * p(T + 1, y(I)).
link(T + 1, I + 1) += link(T, I) * p(T + 1, y(I + 1)) for y(I + 1) != y(I).
goal += gap(last, size).
goal += link(last, size - 1).
loss = -log(goal).
"""

# Each word is its own position, and the diagonal has the scores of the roots, as in torch-struct.
EISNER = """
:- import "std:eisner".
word(I, I, I + 1) :- length(N), I in range(0, N).
root(H)      = exp(score(H, H)).
attach(H, D) = exp(score(H, D)).
log_z        = log(goal).
"""

ROUNDS = 12
THREADS = (1, 2)

Step = Callable[[int], Sequence[Tensor]]
"""It does the work of one round, and gives all that is compared."""


def race(what: str, ours: Step, peer: Step) -> Iterator[Figure]:
    """The rounds alternate. Each figure is the ratio of the median times, and no round is run twice."""
    _, first = timed(partial(ours, 0))
    peer(0)
    for threads in THREADS:
        torch.set_num_threads(threads)
        times = []
        for number in range(threads * ROUNDS, (threads + 1) * ROUNDS):
            found, seconds = timed(partial(ours, number))
            expected, base = timed(partial(peer, number))
            if not all(torch.allclose(a, b, rtol=2e-3, atol=2e-3) for a, b in zip(found, expected, strict=True)):
                raise Failure(f"{what}: the values or the gradients differ from the peer's")
            times.append((seconds, base))
        seconds, base = map(median, zip(*times, strict=True))
        detail = f"{seconds * 1e3:.1f} ms / {base * 1e3:.1f} ms; the first call takes {first * 1e3:.0f} ms"
        yield Figure(f"{what}, threads {threads}", seconds / base, 1, detail)


def with_gradients(inputs: list[Tensor], values: Callable[[], Tensor]) -> Step:
    def step(_: int) -> list[Tensor]:
        found = values()
        return [found, *torch.autograd.grad(found.sum(), inputs)]

    return step


def randoms(seed: int, *shapes: tuple[int, ...]) -> list[Tensor]:
    generator = torch.Generator().manual_seed(seed)
    return [torch.randn(shape, generator=generator, requires_grad=True) for shape in shapes]


def on_batch(output: str, move: Tensor, emits: Tensor, rules: str = CRF) -> Callable[[], Tensor]:
    batch = {"emit": emits, "length": torch.full([len(emits)], emits.shape[1])}
    layer = Layer(rules, output)
    return lambda: layer({"move": move}, batch=batch)


def log_z(move: Tensor, emits: Tensor) -> Tensor:
    forward, *steps = emits.unbind(1)
    for emit in steps:
        forward = torch.logsumexp(forward[:, :, None] + move, 1) + emit
    return torch.logsumexp(forward, 1)


def crf(seed: int) -> Iterator[Figure]:
    inputs = move, emits = randoms(seed, (20, 20), (32, 50, 20))
    layer = Layer(CRF, "log_z")

    def listed() -> Tensor:
        return layer({"move": move}, [{"emit": emit, "length": len(emit)} for emit in emits])

    peer = with_gradients(inputs, partial(log_z, move, emits))
    yield from race("CRF, listed / torch.logsumexp", with_gradients(inputs, listed), peer)
    yield from race("CRF, padded / torch.logsumexp", with_gradients(inputs, on_batch("log_z", move, emits)), peer)


def marginals(seed: int) -> Iterator[Figure]:
    """The gradient of a loss on the marginals, which for the peer is a second derivative."""
    move, emits, costs = randoms(seed, (64, 64), (32, 100, 64), (32, 100, 64))
    posterior = on_batch("posterior(I, T)", move, emits)

    def peer() -> Tensor:
        return costs * torch.autograd.grad(log_z(move, emits).sum(), emits, create_graph=True)[0]

    steps = [with_gradients([move, emits], risk) for risk in (lambda: costs * posterior(), peer)]
    return race("through marginals / torch.logsumexp", *steps)


def viterbi(seed: int) -> Iterator[Figure]:
    move, emits = (tensor.detach() for tensor in randoms(seed, (64, 64), (32, 100, 64)))
    path = on_batch("path(I, T)", move, emits, SCORES)
    traced = emits.clone().requires_grad_()
    top = on_batch("top", move, traced, SCORES)

    def by_gradient(_: int) -> list[Tensor]:
        return [torch.autograd.grad(top().sum(), traced)[0].argmax(2)]

    def peer(_: int) -> list[Tensor]:
        best, *steps = emits.unbind(1)
        pointers = []
        for emit in steps:
            best, pointer = (best[:, :, None] + move).max(1)
            best += emit
            pointers.append(pointer)
        tags = [best.argmax(1, keepdim=True)]
        for pointer in reversed(pointers):
            tags.append(pointer.gather(1, tags[-1]))
        return [torch.cat(tags[::-1], 1)]

    yield from race("Viterbi, by $uses / batched max", lambda _: [path().argmax(2)], peer)
    yield from race("Viterbi, by gradient / batched max", by_gradient, peer)


def ctc(seed: int, classes: int = 32) -> Iterator[Figure]:
    """Each round has new lengths: 150 to 300 frames, and 20 to 60 labels."""
    layer = Layer(CTC, "loss")
    [logits] = randoms(seed, (32, 300, classes))
    y = torch.randint(1, classes, (32, 60), generator=torch.Generator().manual_seed(seed))

    def step(loss: Callable[[Tensor, Tensor, Tensor], Tensor], number: int) -> Sequence[Tensor]:
        generator = torch.Generator().manual_seed(seed + number)
        frames = torch.randint(150, 301, [32], generator=generator)
        labels = torch.randint(20, 61, [32], generator=generator)
        return with_gradients([logits], lambda: loss(logits.log_softmax(2), frames, labels))(number)

    def ours(emit: Tensor, frames: Tensor, labels: Tensor) -> Tensor:
        return layer(batch={"emit": emit, "y": y}, lengths={"emit": frames, "y": labels})

    def peer(emit: Tensor, frames: Tensor, labels: Tensor) -> Tensor:
        return torch.nn.functional.ctc_loss(emit.transpose(0, 1), y, frames, labels, reduction="none")

    return race(f"CTC, {classes} classes / ctc_loss", partial(step, ours), partial(step, peer))


def eisner(seed: int) -> Iterator[Figure]:
    from torch_struct import DepTree

    length = 40
    inputs = [scores] = randoms(seed, (32, length, length))
    layer = Layer(EISNER, "log_z")
    trees = DepTree()
    trees.multiroot = False

    def ours() -> Tensor:
        return layer({"length": length}, [{"score": score} for score in scores])

    peer = with_gradients(inputs, partial(trees.sum, scores))
    return race("Eisner with marginals / torch-struct", with_gradients(inputs, ours), peer)


RACES: dict[str, Callable[[int], Iterator[Figure]]] = {
    "crf": crf,
    "marginals": marginals,
    "viterbi": viterbi,
    "ctc": ctc,
    "wide-ctc": partial(ctc, classes=500),
    "eisner": eisner,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("races", nargs="*", metavar="RACE", help=f"of {', '.join(RACES)}; all by default")
    parser.add_argument("--seed", type=int, default=0, help="other scores")
    args = parser.parse_args()
    if unknown := set(args.races) - RACES.keys():
        parser.error(f"there is no race called {min(unknown)}")
    figures = [figure for name in args.races or RACES for figure in RACES[name](args.seed)]
    print(f"torch {torch.__version__}, the median of {ROUNDS} rounds", *figures, sep="\n")
    return 0 if all(figure.holds for figure in figures) else 1


if __name__ == "__main__":
    sys.exit(main())
