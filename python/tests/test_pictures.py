import pickle
from xml.etree import ElementTree

import pytest

import chartwell
from chartwell import Program


def labels(shown):
    """The texts of what a notebook would draw."""
    return {"".join(text.itertext()) for text in ElementTree.fromstring(shown._repr_svg_()).iterfind(".//{*}text")}


def test_a_parse_shows_as_a_tree_over_its_words():
    parser, grammar = Program.load("std:parse"), chartwell.read_grammar("examples/parse/grammar.pcfg")
    text, show = "the grey heron waited", "phrase(X, I, K)"
    [alone] = parser.best(grammar | chartwell.sentence(text), show=show)
    [[batched]] = parser.best(grammar, show=show, examples=[text])
    assert labels(alone) >= {"S", "NP", "VP", *text.split()}
    assert pickle.loads(pickle.dumps(batched)).tree() == alone.tree()
    assert parser.best(grammar | chartwell.sentence(text))[0]._repr_svg_() is None


def test_posteriors_show_as_a_heat_map():
    hmm = Program.load("std:forward", "examples/forward/weather.dyna")
    counts = hmm.grad(chartwell.sentence("walk read"), wrt="label(T, I)").counts
    assert labels(counts.heat_map("label", "walk read")) >= {"rain", "sun", "walk", "read"}
    with pytest.raises(KeyError, match="no item called nothing"):
        counts.heat_map("nothing")


def test_arcs_show_as_a_lattice():
    arcs = Program(":- input arc/3.").run({"arc": [(0, 1, "wreck", 0.4), (1, 2, "a", 1)]}, "arc(Q, R, W)")
    assert any("wreck" in label for label in labels(arcs.lattice()))


def test_an_explanation_names_the_rule_or_what_it_lacks():
    program = Program("goal += price(X) * count(X).")
    assert "price(X) * count(X)" in repr(program.explain({"price": {"tea": 2}, "count": {"tea": 3}}))
    assert 'count("tea")' in program.explain({"price": {"tea": 2}, "count": {}})
