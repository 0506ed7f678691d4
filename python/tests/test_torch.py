import copy
import itertools
import math
import runpy
from pathlib import Path

import pytest
import torch
from torch.autograd import gradcheck

import chartwell
from chartwell.torch import Layer

TAGGER = runpy.run_path(str(Path(__file__).parents[2] / "examples/neural_tagger.py"))

CKY = """
phrase(X, I, I + 1) += exp(leaf(I, X)).
phrase(X, I, K) += exp(rule(X, Y, Z)) * phrase(Y, I, J) * phrase(Z, J, K).
log_z = log(phrase(0, 0, N)) for length(N).
"""


def randoms(*shapes):
    generator = torch.Generator().manual_seed(0)
    return [torch.randn(shape, dtype=torch.float64, generator=generator, requires_grad=True) for shape in shapes]


def crf(layer, move, *emits):
    return layer({"move": move}, [{"emit": emit, "length": len(emit)} for emit in emits])


def enumerated(move, emit):
    def score(tags):
        return sum(emit[at, tag] for at, tag in enumerate(tags)) + sum(move[step] for step in itertools.pairwise(tags))

    return torch.stack([score(tags) for tags in itertools.product(range(len(move)), repeat=len(emit))]).logsumexp(0)


@pytest.fixture
def layer():
    return Layer(TAGGER["CRF"], "log_z")


def test_gradcheck_of_a_crf_on_different_lengths(layer):
    assert gradcheck(lambda *inputs: crf(layer, *inputs), randoms((3, 3), (4, 3), (1, 3), (2, 3), (4, 3)))
    assert layer.recordings == 3


@pytest.mark.parametrize("scale", [1, 30, 2000])
def test_a_crf_equals_the_sum_over_all_paths_at_any_scale(layer, scale):
    crf(layer, *randoms((3, 3), (4, 3), (2, 3)))
    inputs = move, *emits = [(x * scale).detach().requires_grad_() for x in randoms((3, 3), (4, 3), (2, 3))]
    found, expected = crf(layer, *inputs), torch.stack([enumerated(move, emit) for emit in emits])
    weights = torch.tensor([1.0, -2.5], dtype=torch.float64)
    torch.testing.assert_close(found, expected)
    torch.testing.assert_close(*(torch.autograd.grad(output, inputs, weights) for output in (found, expected)))


@pytest.mark.parametrize("masked_first", [True, False])
def test_minus_infinity_forbids_a_step_for_that_call_only(layer, masked_first):
    move, emit = randoms((3, 3), (4, 3))
    masked = move.masked_fill(torch.eye(3, dtype=torch.bool), -math.inf)
    for scores in (masked, move) if masked_first else (move, masked):
        found, expected = crf(layer, scores, emit)[0], enumerated(scores, emit)
        torch.testing.assert_close(found, expected)
        torch.testing.assert_close(*(torch.autograd.grad(y, [scores, emit]) for y in (found, expected)))
    assert layer.recordings == 1


def inside(rule, leaves):
    if len(leaves) == 1:
        return leaves[0].exp()
    splits = [(inside(rule, leaves[:at]), inside(rule, leaves[at:])) for at in range(1, len(leaves))]
    return sum(torch.einsum("xyz,y,z->x", rule.exp(), left, right) for left, right in splits)


def test_gradcheck_of_a_parser():
    parser, inputs = Layer(CKY, "log_z"), randoms((3, 3, 3), (4, 3), (2, 3))

    def log_z(rule, *leaves):
        return parser({"rule": rule}, [{"leaf": leaf, "length": len(leaf)} for leaf in leaves])

    torch.testing.assert_close(log_z(*inputs), torch.stack([inside(inputs[0], leaf)[0].log() for leaf in inputs[1:]]))
    assert gradcheck(log_z, inputs)


def test_gradcheck_through_a_cycle():
    closure = Layer("reach(I) += start(I).  reach(J) += reach(I) * step(I, J).", "reach(I)")
    start, step = randoms((3,), (3, 3))

    def reach(start, step):
        return closure({"start": start.sigmoid(), "step": step.sigmoid() / 4})

    torch.testing.assert_close(reach(start, step), start.sigmoid() @ torch.inverse(torch.eye(3) - step.sigmoid() / 4))
    assert gradcheck(reach, (start, step))
    with pytest.raises(chartwell.Error, match="diverges"):
        closure({"start": start.sigmoid(), "step": step.sigmoid() * 4})


def test_many_outputs_are_padded():
    product = Layer("c(I, K) += a(I, J) * b(J, K).", "c(I, K)")

    def both(b, *matrices):
        return product({"b": b}, [{"a": a} for a in matrices])

    inputs = b, long, short = randoms((2, 4), (3, 2), (1, 2))
    torch.testing.assert_close(both(*inputs), torch.nn.utils.rnn.pad_sequence([long @ b, short @ b], batch_first=True))
    assert gradcheck(both, inputs)


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("goal += x(I) * x(I) for x(I) > 0.", lambda x: x.relu().square().sum()),
        ("goal max= x(_).", torch.max),
        ("goal min= 2 * x(_).", lambda x: 2 * x.min()),
        ("goal mean= abs(x(_)).", lambda x: x.abs().mean()),
        ("goal *= x(_).", torch.prod),
        ("goal = x(1).", lambda x: x[1]),
        ("goal = 7.  unused = x(0).", lambda x: 7 + 0 * x[0]),
        (":- input x/1.  square(X) = X * X.  goal += square(x(_)).", lambda x: x.square().sum()),
        ("best(0) max= x(0).  best(I + 1) max= x(I + 1) + max(best(I), 0).  goal max= best(_).", None),
        ("top max= x(I) with_key I.  goal = x($key(top)) ** 2.", lambda x: x.max() ** 2),
    ],
)
def test_values_that_decide_which_rules_fire(text, function):
    function = function or (lambda x: max(x[i:k].sum() for i in range(3) for k in range(i + 1, 4)))
    layer = Layer(text)
    for numbers in ([1.0, 1.0, -1.0], [-1.5, 2.0, 0.5], [3.0, -4.0, 1.0], [0.25, -2.0, 5.0]):
        x = torch.tensor(numbers, dtype=torch.float64, requires_grad=True)
        found = layer({"x": x})
        torch.testing.assert_close(found, function(x))
        if numbers[0] != numbers[1]:
            torch.testing.assert_close(torch.autograd.grad(found, x), torch.autograd.grad(function(x), x))


def test_other_facts_select_the_circuit():
    layer, x = Layer("goal += x(I) * chosen(I).", cache=2), torch.tensor([1.0, 10.0, 100.0])
    choices = [[0], [1, 2], [0], torch.tensor([1, 0, 2]), [1, 2]]
    assert [layer({"x": x, "chosen": chosen}).item() for chosen in choices] == [1, 110, 1, 201, 110]
    assert layer.recordings == 4
    assert copy.deepcopy(layer)({"x": x, "chosen": [2]}).dtype == torch.float32


def test_mistakes_are_errors(layer):
    move, emit = randoms((3, 3), (4, 3))
    with pytest.raises(ValueError, match="log_z has no value on the example with emit"):
        layer({"move": move}, [{"emit": emit, "length": 5}])
    with pytest.raises(ValueError, match="fits emit/1, but not emit/2"):
        crf(layer, move, emit[0])
    with pytest.raises(chartwell.Error, match="named once"):
        layer({"move": move}, [{"move": move, "emit": emit, "length": 4}])
    with pytest.raises(chartwell.Error, match="total/0 is computed once"):
        Layer(":- corpus total/0.  total += move(_, _).  goal = 2 * total.")({"move": move})
    with pytest.raises(TypeError, match="rows of emit would get no gradient"):
        layer({"move": move, "emit": {(0, 0): emit[0, 0]}, "length": 1})
    [marginals] = torch.autograd.grad(crf(layer, move, emit), emit, create_graph=True)
    with pytest.raises(RuntimeError, match="no second derivative"):
        (marginals * emit).sum().backward()
    with pytest.raises(chartwell.Error, match="NaN"):
        crf(layer, move, emit * math.nan)


def test_the_tagger_learns(capsys):
    accuracy = TAGGER["main"](["examples/tagging/train.txt", "examples/tagging/train.txt"])
    losses = [float(line.split()[-1]) for line in capsys.readouterr().out.splitlines() if "loss" in line]
    assert 0 < losses[-1] < losses[0] / 10
    assert accuracy > 0.95
