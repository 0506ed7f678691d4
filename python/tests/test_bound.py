import math
import pickle
import random
from concurrent.futures import ThreadPoolExecutor

import pytest

import chartwell
from chartwell import Program

ROADS = Program("dist(V) min= 0 for source(V).  dist(V) min= dist(U) + edge(U, V).")


def floyd(edges, size):
    dist = {(u, v): 0 if u == v else edges.get((u, v), math.inf) for u in range(size) for v in range(size)}
    for middle in range(size):
        for u, v in dist:
            dist[u, v] = min(dist[u, v], dist[u, middle] + dist[middle, v])
    return dist


def test_shortest_paths_follow_updates():
    dice, size, edges = random.Random(0), 8, {(0, 1): 2}
    bound = ROADS.bind({"edge": edges})
    for _ in range(30):
        change = {(dice.randrange(size), dice.randrange(size)): dice.choice([None, 1, 4, 9]) for _ in range(3)}
        bound.update({"edge": change})
        edges = {ends: cost for ends, cost in (edges | change).items() if cost is not None}
        dist, source, target = floyd(edges, size), dice.randrange(size), dice.randrange(size)
        reached = [(v, dist[source, v]) for v in range(size) if dist[source, v] < math.inf]
        assert bound.run({"source": [source]}, "dist(V)").rows("dist") == reached
        one = bound.run({"source": [source]}, f"dist({target})")
        assert one.value("dist", target, default=math.inf) == dist[source, target]


def test_each_question_is_that_of_the_program():
    parser, grammar = Program.load("std:parse"), chartwell.read_grammar("examples/parse/grammar.pcfg")
    bound, show = parser.bind(grammar), "phrase(X, I, K)"
    for seed, text in enumerate(["the grey heron waited", "the heron waited"]):
        asked = {"facts": grammar, "examples": [text]}
        assert [bound.run(text, "goal", semiring="counting")] == parser.run(query="goal", semiring="counting", **asked)
        assert [bound.best(text, k=2, show=show)] == parser.best(k=2, show=show, **asked) != [[]]
        assert [bound.sample(text, n=3, seed=seed, show=show)] == parser.sample(n=3, seed=seed, show=show, **asked)
        assert [bound.grad(text, wrt="production(X, Y)")] == parser.grad(wrt="production(X, Y)", **asked)
        assert bound.explain(text, depth=1) == parser.explain(grammar | chartwell.sentence(text), depth=1)


def test_a_bound_model():
    unigram = Program(":- distribution p/1.  p(W) += 1 for word(W, _, _).  goal *= p(W) for word(W, _, _).")
    model = unigram.train(examples=["a b a a"], method="count").model
    assert unigram.bind(model=model).run("a b", "goal").value("goal") == 0.75 * 0.25
    with pytest.raises(chartwell.Error, match="bind it with a model"):
        unigram.bind().run("a b", "goal")


def test_threads_see_each_update_whole():
    bound = ROADS.bind({"edge": {("a", "b"): 0, ("b", "c"): 100}})

    def work(step):
        bound.update({"edge": {("a", "b"): step, ("b", "c"): 100 - step}})
        return bound.run({"source": "a"}, "dist(c)").value("dist", "c")

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(work, range(100))) == {100}


def test_a_failed_update_changes_nothing():
    bound = Program("total += 2 * price(_).").bind({"price": {"tea": 1, "cake": 3}})
    assert bound.run(None, "total").value("total") == 8
    for change, error in [({"jam": "dear"}, chartwell.Error), ({"jam": math.nan}, ValueError), ({None: 1}, TypeError)]:
        with pytest.raises(error):
            bound.update({"price": {"tea": 50} | change})
        assert bound.run(None, "total").value("total") == 8
    bound.update({"price": [("tea", None)]})
    assert bound.run(None, "total").value("total") == 6


def test_text_is_refused_where_only_an_example_would_compute_with_it():
    bound = ROADS.bind({"edge": {("a", "b"): 2}})
    with pytest.raises(chartwell.Error, match=r'edge\("a", "b"\) cannot be "far"'):
        bound.update({"edge": {("a", "b"): "far"}})
    assert bound.run({"source": "a"}, "dist(b)").value("dist", "b") == 2


def softplus(x):
    return math.log1p(math.exp(x))


def sigmoid(x):
    return 1 / (1 + math.exp(-x))


def test_gradients_flow_through_python_functions():
    functions = {"softplus/1": (softplus, sigmoid), "power/2": (pow, lambda x, n: (n * x ** (n - 1), 0))}
    program = Program("goal += softplus(2 * x(I)) + power(x(I), 3).", functions=functions)
    x = {0: 0.5, 1: -2.0}
    total = sum(softplus(2 * value) + value**3 for value in x.values())
    assert program.run({"x": x}).value("goal") == pytest.approx(total)
    slopes = program.grad({"x": x}, wrt="x(I)").gradients
    assert dict(slopes.rows("x")) == pytest.approx({at: 2 * sigmoid(2 * v) + 3 * v * v for at, v in x.items()})


def test_training_through_a_python_function():
    text = ":- param w/0.  w := 0.  :- maximize 3 * w - 4 * softplus(w)."
    program = pickle.loads(pickle.dumps(Program(text, functions={"softplus/1": (softplus, sigmoid)})))
    assert program.train(tolerance=1e-12).model.value("w") == pytest.approx(math.log(3), rel=1e-4)


def test_an_exception_comes_back_with_its_traceback():
    def fragile(x):
        return 1 / x

    program = Program(":- input x/1.  goal += fragile(x(_)).", functions={"fragile/1": fragile})
    with pytest.raises(ZeroDivisionError) as caught:
        program.run(examples=[{"x": {0: 1}}, {"x": {0: 0}}])
    assert caught.traceback[-1].name == "fragile"
    assert "<program>:1" in caught.value.__notes__[0]
    with pytest.raises(chartwell.Error, match="fragile has no derivative"):
        program.grad({"x": {0: 2.0}}, wrt="x(I)")


@pytest.mark.parametrize(
    ("functions", "error", "message"),
    [
        ({"f": abs}, ValueError, "as in 'softplus/1'"),
        ({"f/1": 3}, TypeError, "must be a function"),
        ({"f/1": lambda x: None}, TypeError, "None is not a number"),
        ({"f/1": (abs, lambda x: [1, 2])}, chartwell.Error, "gives 2 slopes"),
        ({"f/1": (abs, lambda x: math.nan)}, chartwell.Error, "gives NaN"),
    ],
)
def test_bad_functions_are_refused(functions, error, message):
    with pytest.raises(error, match=message):
        Program("x = 1.5.  goal = f(x).", functions=functions).grad(wrt="x")


def test_an_error_has_a_kind_and_names_a_keyword():
    with pytest.raises(chartwell.Error, match="raise `max_items`") as caught:
        Program("square(I) = I * I for I in range(0, 100).").run(max_items=10)
    assert pickle.loads(pickle.dumps(caught.value)).kind == "limit"
    with pytest.raises(chartwell.Error, match="`beta_min` must be above 0"):
        Program(":- param w/0.  w := 0.  :- maximize -w * w.").train(beta_min=-1)
