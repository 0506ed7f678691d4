import gzip
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import chartwell
from chartwell import Corpus, Program

COPY = Program(":- input edge/2 +=.  copy(U, V) = edge(U, V).")


def edges(data):
    return {(u, v): weight for u, v, weight in COPY.run({"edge": data}).rows("copy")}


def test_a_frames_index_may_hold_keys():
    trips = pd.DataFrame({"u": ["a", "a", "b"], "v": ["b", "b", "c"], "cost": [1, 2, 4]})
    expected = {("a", "b"): 3, ("b", "c"): 4}
    assert edges(trips.groupby(["u", "v"]).sum()) == expected
    assert edges(trips.set_index("u")) == expected
    assert edges(trips.rename_axis("trip")) == expected
    assert edges(trips[trips.cost > 1][["u", "v"]]) == {("a", "b"): 1, ("b", "c"): 1}


def test_a_sparse_matrix_gives_its_stored_cells():
    sparse = pytest.importorskip("scipy.sparse")
    matrix = sparse.coo_array(([1.0, 2.0, 4.0], ([0, 0, 2], [1, 1, 0])), shape=(10**6, 10**6))
    for form in (matrix, matrix.tocsr(), matrix.todok(), sparse.csc_matrix(matrix)):
        assert edges(form) == {(0, 1): 3.0, (2, 0): 4.0}


def test_a_graph_gives_its_edges():
    networkx = pytest.importorskip("networkx")
    given = [("a", "b", {"weight": 2.5}), ("b", "b", {})]
    assert edges(networkx.DiGraph(given)) == {("a", "b"): 2.5, ("b", "b"): 1}
    assert edges(networkx.Graph(given)) == {("a", "b"): 2.5, ("b", "a"): 2.5, ("b", "b"): 1}
    assert edges(networkx.MultiDiGraph(given + given)) == {("a", "b"): 5.0, ("b", "b"): 2}


def test_an_arrow_table_gives_its_rows():
    table = pytest.importorskip("pyarrow").table({"u": ["a", "b"], "v": [1, 2], "cost": [0.5, 1.5]})
    assert edges(table) == edges(table.to_batches()[0]) == {("a", 1): 0.5, ("b", 2): 1.5}


def test_an_unsupported_container_says_what_is_accepted():
    with pytest.raises(TypeError, match=r"edge is given as a \w*Path, and must be rows, a dict"):
        edges(Path("roads.csv"))


def test_answers_as_a_frame():
    answers = COPY.run({"edge": [("a", 1, 0.5), ("b", 2, 1.5)]})
    assert answers.frame("copy").to_dict("list") == {"arg0": ["a", "b"], "arg1": [1, 2], "value": [0.5, 1.5]}
    assert list(answers.frame("copy", ["u", "v", "cost"]).cost) == [0.5, 1.5]
    assert answers.frame("other").empty


@pytest.mark.filterwarnings("ignore:note. skipped")
def test_a_table_from_a_path_or_a_stream(tmp_path):
    text = "from;to;cost\né;b;1,5\n"
    (tmp_path / "roads.csv.gz").write_bytes(gzip.compress(text.encode("latin1")))
    options = {"header": True, "delimiter": ";", "decimal": ",", "encoding": "latin1"}
    for source in (tmp_path / "roads.csv.gz", io.BytesIO(text.encode("latin1")), io.StringIO(text)):
        assert chartwell.read_table(source, "edge/2", **options) == {"edge/2": [("é", "b", 1.5)]}
    with pytest.raises(ValueError, match="as in 'edge/2'"):
        chartwell.read_table(io.StringIO(text), "edge")
    with pytest.raises(TypeError, match="no option called 'heading'"):
        chartwell.read_table(io.StringIO(text), "edge/2", heading=True)
    with pytest.raises(chartwell.Error, match="no such file") as caught:
        chartwell.read_table(tmp_path / "absent.csv", "edge/2")
    assert caught.value.kind == "io"


def test_the_other_readers(tmp_path):
    np.save(tmp_path / "m.npy", np.array([[1.5, 2.5]]))
    assert chartwell.read_matrix(tmp_path / "m.npy", "m") == {"m/2": [(0, 0, 1.5), (0, 1, 2.5)]}

    symbols = io.StringIO("<eps> 0\nx 1\n")
    automaton = chartwell.read_automaton(io.StringIO("0 1 1 0.5\n1\n"), "a", input_symbols=symbols, acceptor=True)
    assert automaton["a_arc/3"] == [(0, 1, "x", 0.5)]

    arpa = chartwell.read_arpa(io.StringIO("\\data\\\nngram 1=2\n\n\\1-grams:\n-0.5 a\n-0.25 </s>\n\n\\end\\\n"))
    assert arpa["ngram/2"] == [((), "a", -0.5), ((), "</s>", -0.25)]


def test_parallel_text(tmp_path):
    for name, text in {"en.txt": "the cat\n", "fr.txt": "chat le\n", "links.txt": "0-1 1-0\n"}.items():
        (tmp_path / name).write_text(text)
    corpus = Corpus(tmp_path / "en.txt", format="text", target=tmp_path / "fr.txt", links=tmp_path / "links.txt")
    [pairs] = Program("pair(E, F) :- link(I, J), word(E, I, _), target_word(F, J, _).").run(examples=corpus)
    assert pairs.rows("pair") == [("cat", "chat", True), ("the", "le", True)]


@pytest.mark.filterwarnings("ignore::chartwell.ChartwellWarning")
def test_a_sentence_is_split_as_a_file_is(tmp_path):
    text = "10\u00a0000 a\tb\u3000c \x1f"
    (tmp_path / "text.txt").write_text(text, encoding="utf-8")
    words = Program("copy(I) = W for word(W, I, _).")
    [from_file] = words.run(examples=Corpus(tmp_path / "text.txt", format="text"))
    assert words.run(chartwell.sentence(text)) == from_file
    assert len(from_file) == 4
