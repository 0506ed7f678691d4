import math
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import chartwell
from chartwell import Item, Program

PATHS = Program("path(0) += true.  path(V) += path(U) * edge(U, V).  goal += path(2).")
EDGES = [(0, 1, 0.5), (1, 2, 0.6), (0, 2, 0.1)]
MATRIX = np.array([[0, 0.5, 0.1], [0, 0, 0.6], [0, 0, 0]])
ECHO = Program(":- input given/1.  echo(X) = given(X).")


@pytest.mark.parametrize(
    "edges",
    [
        EDGES,
        [list(row) for row in EDGES],
        iter(EDGES),
        {(u, v): weight for u, v, weight in EDGES},
        [(str(u), np.int32(v), np.float64(weight)) for u, v, weight in EDGES],
        MATRIX,
        np.asfortranarray(MATRIX),
        np.ma.masked_equal(MATRIX, 0),
        pd.DataFrame(EDGES, columns=["from", "to", "weight"]),
        pd.DataFrame(EDGES).set_index([0, 1])[2],
    ],
)
def test_every_form_of_a_table_gives_the_same_answer(edges):
    assert PATHS.run({"edge": edges}, semiring="real").value("goal") == pytest.approx(0.5 * 0.6 + 0.1)


def test_a_zero_is_an_item_and_a_masked_cell_is_not():
    count = Program("cells += 1 for ?edge(_, _).")
    assert count.run({"edge": MATRIX}).value("cells") == 9
    assert count.run({"edge": np.ma.masked_equal(MATRIX, 0)}).value("cells") == 3


def test_the_arity_tells_a_value_from_an_argument():
    program = Program("total += scale * N * weight(X) for length(N), chosen(X).")
    for scale in (2, np.int64(2), np.array(2), [(2,)]):
        facts = {"scale": scale, "length": 5, "chosen": {"a", "b"}, "weight": {"a": 3, "c": 7}}
        assert program.run(facts).value("total") == 30


def test_an_empty_table_is_defined():
    assert PATHS.run({"edge": []}).value("goal", default=None) is None


@pytest.mark.parametrize(
    "term", [True, 1, 1.0, -(2**63), "naïve", "007", "", (), (1, ("a", 2.5)), Item("f", (1, "x")), math.inf]
)
def test_a_term_comes_back_as_it_went_in(term):
    [(arg, value)] = ECHO.run({"given": [(term, term)]}).rows("echo")
    assert (repr(arg), repr(value)) == (repr(term), repr(term))


def test_a_constant_is_its_spelling():
    answers = ECHO.run({"given": [("3", "a"), (3.0, "b"), (1, "c"), (True, "d")]})
    assert [answers.value("echo", key) for key in (3, "3", 3.0, 1, True)] == ["a", "a", "b", "c", "d"]


def test_numbers_beyond_a_float_are_exact():
    chain = Program("p(0) += 1.  p(N + 1) += p(N) * step(_) for N < 5000.")
    tiny = chain.run({"step": {"a": 0.1}}, "p(5000)")
    assert isinstance(tiny.value("p", 5000), Decimal)
    assert tiny.log("p", 5000) == pytest.approx(5000 * math.log(0.1), rel=1e-13)
    assert ECHO.run({"given": {0: Decimal("3.1e-4000")}}).value("echo", 0) == Decimal("3.1e-4000")
    many = chain.run({"step": dict.fromkeys(range(10), 1)}, "p(5000)", semiring="counting")
    assert many.value("p", 5000) == 10**5000


def test_results_as_rows_and_arrays():
    answers = Program("square(I, K) += m(I, J) * m(J, K).").run({"m": MATRIX})
    np.testing.assert_allclose(answers.array("square"), MATRIX @ MATRIX)
    sparse = ECHO.run({"given": {2: 1.5}})
    assert sparse.rows("echo") == [(2, 1.5)]
    assert str(sparse) == "echo(2) = 1.5."
    assert sparse.array("echo", shape=[4], fill=-1).tolist() == [-1, -1, 1.5, -1]
    with pytest.raises(ValueError, match="outside an array"):
        sparse.array("echo", shape=[2])
    for key in ("a", -1, True):
        with pytest.raises(ValueError, match="no place in an array"):
            ECHO.run({"given": {key: 1.5}}).array("echo")
    with pytest.raises(KeyError, match=r"echo\(3\) has no value"):
        sparse.value("echo", 3)


def endless():
    row = []
    row.append(row)
    return row


@pytest.mark.parametrize(
    ("facts", "error", "message"),
    [
        ({"egde": EDGES}, ValueError, "does not read egde; its inputs are edge/2"),
        ({"edge": [(0, 1, 0.5), (1, 2)]}, ValueError, "row 1 of edge has 2 columns"),
        ({"edge": [(0,)]}, ValueError, "fits edge/0 or edge/1, but not edge/2"),
        ({"edge": np.ones(3)}, ValueError, "fits edge/1, but not edge/2"),
        ({"edge": [(0, 1, 1), (0, 2, math.nan)]}, ValueError, "row 1 of edge/2: NaN"),
        ({"edge": pd.DataFrame([(0, 1, 1.0), (0, 2, None)])}, ValueError, "row 1 of edge/2: NaN"),
        ({"edge": [(0, None)]}, TypeError, "row 0 of edge/2: None is not"),
        ({"edge": [(0, endless())]}, ValueError, "nested more than"),
        ({"edge": [(0, 1, 1), (0, 1, 2)]}, chartwell.Error, "is given as 2 here, but as 1"),
        (EDGES, TypeError, "facts are a dict"),
    ],
)
def test_bad_facts_are_refused(facts, error, message):
    with pytest.raises(error, match=message):
        PATHS.run(facts)


def test_rows_that_fit_two_arities_need_the_arity():
    program = Program("goal += f(_).  goal += 10 * f(_, _).")
    with pytest.raises(ValueError, match="fit f/1 and f/2"):
        program.run({"f": [(1, 2)]})
    assert program.run({"f/1": [(1, 2)], "f/2": [(1, 2)]}).value("goal") == 12
