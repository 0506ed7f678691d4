import copy
import itertools
import math

import pytest
import torch
from torch.autograd import gradcheck

import chartwell
from chartwell.torch import Layer

CRF = """
last max= I for ?emit(I, 0).
forward(0, T)     += exp(emit(0, T)).
forward(I + 1, T) += forward(I, S) * exp(move(S, T)) * exp(emit(I + 1, T)).
goal              += forward(last, _).
log_z           = log(goal).
entropy         = $under(entropy, goal).
posterior(I, T) = $uses(forward(I, T), goal).
path(I, T)      = $uses(forward(I, T), goal, viterbi).
"""

CTC = """
last max= T for ?emit(T, 0).
symbol(0) = 0.
symbol(2 * I + 1) = y(I).
symbol(2 * I + 2) = 0 for ?y(I).
end max= S for ?symbol(S).
alpha(0, S)         += exp(emit(0, symbol(S))) for S < 2.
alpha(T + 1, S)     += alpha(T, S) * exp(emit(T + 1, symbol(S))).
alpha(T + 1, S + 1) += alpha(T, S) * exp(emit(T + 1, symbol(S + 1))).
alpha(T + 1, S + 2) += alpha(T, S) * exp(emit(T + 1, symbol(S + 2))) for symbol(S + 2) != symbol(S).
goal += alpha(last, S) for S >= end - 1.
loss = -log(goal).
"""


def randoms(*shapes):
    generator = torch.Generator().manual_seed(0)
    return [torch.randn(shape, dtype=torch.float64, generator=generator, requires_grad=True) for shape in shapes]


def enumerated(move, emit, padded):
    """Log Z, the entropy, the marginals and the best path, from all the paths."""
    paths = torch.tensor(list(itertools.product(range(len(move)), repeat=len(emit))))
    scores = emit[range(len(emit)), paths].sum(1) + move[paths[:, :-1], paths[:, 1:]].sum(1)
    hot = torch.nn.functional.pad(torch.eye(len(move), dtype=emit.dtype)[paths], (0, 0, 0, padded - len(emit)))
    p = scores.softmax(0)
    return scores.logsumexp(0), -p @ scores.log_softmax(0), torch.einsum("p,pit->it", p, hot), hot[scores.argmax()]


@pytest.mark.parametrize("scale", [1, 300])
@pytest.mark.parametrize(("tags", "lengths"), [(3, [4, 1, 2, 4]), (4, [7, 6])])
def test_a_crfs_outputs_and_gradients_are_those_of_all_its_paths(scale, tags, lengths):
    layer, longest = Layer(CRF, ["log_z", "entropy", "posterior(I, T)", "path(I, T)"]), max(lengths)
    inputs = move, emit = [x * scale for x in randoms((tags, tags), (len(lengths), longest, tags))]
    found = layer({"move": move}, batch={"emit": emit}, lengths={"emit": lengths})
    each = [enumerated(move, own[:length], longest) for own, length in zip(emit, lengths, strict=True)]
    expected = [torch.stack(outputs) for outputs in zip(*each, strict=True)]
    torch.testing.assert_close(list(found), expected)
    weights = randoms(*(output.shape for output in found))
    for used in ([0], [1], [2], [0, 1, 2, 3]):
        losses = [sum((outputs[at] * weights[at]).sum() for at in used) for outputs in (found, expected)]
        torch.testing.assert_close(*(torch.autograd.grad(loss, inputs, retain_graph=True) for loss in losses))
    assert layer.recordings == 0


@pytest.mark.parametrize("output", ["log_z", "entropy", "posterior(I, T)"])
def test_gradcheck(output):
    layer = Layer(CRF, output)

    def run(move, emit):
        return layer({"move": move}, batch={"emit": emit}, lengths={"emit": torch.tensor([4, 1, 3])})

    assert gradcheck(run, randoms((3, 3), (3, 4, 3)))


def test_ctc_is_pytorchs_as_lengths_change():
    layer, generator = Layer(CTC, "loss"), torch.Generator().manual_seed(0)
    impossible = 0
    for longest in (5, 40, 17, 300):
        [logits] = randoms((6, longest, 5))
        y = torch.randint(1, 5, (6, 8), generator=generator)
        frames = torch.randint(1, longest + 1, (6,), generator=generator)
        labels = torch.randint(0, 9, (6,), generator=generator)
        emit = logits.log_softmax(2)
        found = layer(batch={"emit": emit, "y": y}, lengths={"emit": frames, "y": labels}, missing=math.inf)
        arguments = emit.transpose(0, 1), y, frames, labels
        torch.testing.assert_close(found, torch.nn.functional.ctc_loss(*arguments, reduction="none"))
        finite = torch.nn.functional.ctc_loss(*arguments, reduction="sum", zero_infinity=True)
        gradients = [torch.autograd.grad(loss, logits, retain_graph=True) for loss in (found.sum(), finite)]
        torch.testing.assert_close(*gradients)
        impossible += found.isinf().sum()
    assert impossible > 0


def test_minus_infinity_forbids_a_step():
    move, emit = randoms((3, 3), (2, 6, 3))
    masked = move.masked_fill(torch.eye(3, dtype=torch.bool), -math.inf)
    found = Layer(CRF, "log_z")({"move": masked}, batch={"emit": emit})
    expected = torch.stack([enumerated(masked, own, 6)[0] for own in emit])
    torch.testing.assert_close(found, expected)
    torch.testing.assert_close(*(torch.autograd.grad(y.sum(), [masked, emit]) for y in (found, expected)))

    nothing = emit.masked_fill(torch.tensor([True, False])[:, None, None], -math.inf)
    log_z = Layer(CRF, "log_z")({"move": move}, batch={"emit": nothing}, missing=-math.inf)
    assert log_z[0] == -math.inf
    gradients = [torch.autograd.grad(y, move) for y in (log_z.sum(), enumerated(move, emit[1], 6)[0])]
    torch.testing.assert_close(*gradients)


def test_other_kinds_of_input():
    text = "goal += scale * weight(I) * softplus(x(I)) for keep(I), length(N), I < N."
    functions = {"softplus/1": (lambda x: math.log1p(math.exp(x)), lambda x: 1 / (1 + math.exp(-x)))}
    layer = copy.deepcopy(Layer(chartwell.Program(text, functions=functions)))
    x = torch.tensor([[0.5, -1.0, 2.0], [1.0, 3.0, math.nan]], requires_grad=True)
    batch = {"x": x, "keep": torch.tensor([[1, 0, 1], [1, 1, 1]]).bool(), "length": torch.tensor([3, 1])}
    batch["scale"] = torch.tensor([1.0, 2.0], dtype=torch.bfloat16)
    for last in (100, 7):
        found = layer({"weight": {0: 1, 1: 10, 2: last}}, batch=batch, lengths={"x": [3, 2]})
        weights = torch.tensor([[1.0, 0, last], [2, 0, 0]])
        expected = (weights * torch.nn.functional.softplus(x.nan_to_num())).sum(1)
        torch.testing.assert_close(found, expected)
        torch.testing.assert_close(*(torch.autograd.grad(y.sum(), x) for y in (found, expected)))


def test_outputs_that_an_example_lacks():
    layer = Layer("big(I) = 2 * x(I) for x(I) > 1.  total += big(_).", ["total", "big(I)"])
    x = torch.tensor([[3.0, 0.0, 2.0], [0.0, 1.0, 0.5]], requires_grad=True)
    for arguments in ({"batch": {"x": x}}, {"examples": [{"x": own} for own in x]}):
        total, big = layer(**arguments, missing=-1)
        assert (total.tolist(), big.tolist()) == ([10, -1], [[6, 0, 4], [-1, -1, -1]])
        assert torch.autograd.grad(total.sum() + big.sum(), x)[0].tolist() == [[4, 0, 4], [0, 0, 0]]
        with pytest.raises(ValueError, match=r"total has no value .*example 1"):
            layer(**arguments)


def test_the_cache_of_circuits_is_bounded_in_bytes():
    move, emit = randoms((3, 3), (40, 3))
    for cache_bytes, recordings in [(1 << 20, 1), (1000, 2)]:
        layer = Layer(CRF, "log_z", cache_bytes=cache_bytes)
        assert layer({"move": move, "emit": emit}) == layer({"move": move, "emit": emit})
        assert layer.recordings == recordings


EMIT = torch.zeros(2, 3, 2)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"batch": {"emit": EMIT.index_fill(0, torch.tensor(1), math.nan)}}, ValueError, "emit has a NaN in example 1"),
        ({"examples": [{"emit": EMIT[0]}, {"emit": EMIT[1] / 0}]}, chartwell.Error, "emit has a NaN in example 1"),
        ({"lengths": {"emit": [3, 4]}}, ValueError, "emit in example 1 is 4, and must be from 0 to 3"),
        ({"lengths": {"emit": [3]}}, ValueError, "must be 2, one for each example"),
        ({"lengths": {"emit": [3.0, 1.5]}}, TypeError, "must be integers"),
        ({"lengths": {"y": [3, 1]}}, ValueError, "y, which is not in batch"),
        ({"lengths": {"emit": [3, 0]}}, ValueError, "log_z has no value in example 1"),
        ({"batch": {"emit": EMIT, "y/1": torch.zeros(3, 1)}}, ValueError, "emit has 2, y/1 has 3"),
        ({"batch": {"emit": [EMIT[0]]}}, TypeError, "is a list, and must be a tensor"),
        ({"batch": {"emit": EMIT[0]}}, ValueError, "fits emit/1, but not emit/2"),
        ({"batch": {"emit": EMIT, "move": torch.zeros(2, 2, 2)}}, chartwell.Error, "move/2 .* a second time"),
    ],
)
def test_bad_batches_are_refused(arguments, error, message):
    default = {} if "examples" in arguments else {"batch": {"emit": EMIT}}
    with pytest.raises(error, match=message):
        Layer(CRF, "log_z")({"move": torch.zeros(2, 2)}, **default | arguments)


def test_there_is_no_second_derivative():
    move, emit = randoms((2, 2), (1, 3, 2))
    log_z = Layer(CRF, "log_z")({"move": move}, batch={"emit": emit})
    [marginals] = torch.autograd.grad(log_z, emit, create_graph=True)
    with pytest.raises(RuntimeError, match="no second derivative"):
        (marginals * emit).sum().backward()
