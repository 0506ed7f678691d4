import itertools
import math
import multiprocessing
import pickle
import signal
import subprocess
import sys
import threading
from collections import Counter

import pytest

import chartwell
from chartwell import Corpus, Model, Program

FORWARD = Program.load("std:forward")
HMM = {
    "start": {"rain": 0.4, "sun": 0.6},
    "move": {("rain", "rain"): 0.7, ("rain", "sun"): 0.3, ("sun", "rain"): 0.4, ("sun", "sun"): 0.6},
    "emit": {("rain", "walk"): 0.1, ("rain", "read"): 0.9, ("sun", "walk"): 0.8, ("sun", "read"): 0.2},
}
WORDS = ["walk", "read", "read"]
DAY = HMM | chartwell.sentence(WORDS)
ENDLESS = (
    "n(0) += 1.  n(N + 1) += n(N) for N < 20000.  goal += mod(A * B, 7) * mod(B + C, A + 1) for ?n(A), ?n(B), ?n(C)."
)


def paths(words):
    """The weight of each sequence of states."""
    return {
        states: HMM["start"][states[0]]
        * math.prod(HMM["move"][step] for step in itertools.pairwise(states))
        * math.prod(HMM["emit"][pair] for pair in zip(states, words, strict=True))
        for states in itertools.product(HMM["start"], repeat=len(words))
    }


def states(derivation):
    return tuple(state for state, _ in sorted(derivation.rows("label"), key=lambda row: row[1]))


def test_semirings():
    weights = paths(WORDS).values()
    total = sum(weights)
    entropy = -sum(weight / total * math.log(weight / total) for weight in weights)
    for name, expected in {"real": total, "viterbi": max(weights), "counting": 8, "entropy": entropy}.items():
        assert FORWARD.run(DAY, semiring=name).value("goal") == pytest.approx(expected)
    with pytest.raises(ValueError, match="one of real, viterbi"):
        FORWARD.run(DAY, semiring="complex")


def test_best_lists_derivations_in_order():
    found = FORWARD.best(DAY, k=20, show="label(T, I)")
    assert {states(derivation): derivation.value for derivation in found} == pytest.approx(paths(WORDS))
    assert [derivation.log for derivation in found] == pytest.approx(sorted(map(math.log, paths(WORDS).values()))[::-1])
    assert FORWARD.best(HMM | chartwell.sentence("swim")) == []


def test_samples_follow_the_weights():
    drawn = Counter(map(states, FORWARD.sample(DAY, n=4000, seed=1, show="label(T, I)")))
    total = sum(paths(WORDS).values())
    assert all(abs(drawn[path] / 4000 - weight / total) < 0.03 for path, weight in paths(WORDS).items())


def posterior(words, state, at):
    return sum(weight for path, weight in paths(words).items() if path[at] == state) / sum(paths(words).values())


def test_counts_are_posteriors():
    counts = FORWARD.grad(DAY, wrt="label(T, I)").counts
    assert [counts.value("label", "sun", at) for at in range(3)] == pytest.approx(
        [posterior(WORDS, "sun", at) for at in range(3)]
    )
    summed = FORWARD.grad_sum(HMM, wrt="start(T)", examples=[WORDS, "read"])
    assert summed.counts.value("start", "sun") == pytest.approx(
        posterior(WORDS, "sun", 0) + posterior(["read"], "sun", 0)
    )


def test_examples_come_back_in_order(tmp_path):
    texts = ["walk", "read walk", "swim", "walk read read"]
    expected = [None if text == "swim" else pytest.approx(sum(paths(text.split()).values())) for text in texts]
    (tmp_path / "days.txt").write_text("\n".join(texts))
    for examples in (texts, map(str.split, texts), map(chartwell.sentence, texts), Corpus(tmp_path / "days.txt")):
        assert [answers.value("goal", default=None) for answers in FORWARD.run(HMM, examples=examples)] == expected
    assert FORWARD.run(HMM, examples=Corpus(tmp_path / "days.txt"), threads=1) == FORWARD.run(HMM, examples=texts)
    with pytest.raises(TypeError, match="a list, or a Corpus"):
        FORWARD.run(HMM, examples="days.txt")


def test_no_examples_give_no_answers():
    assert FORWARD.run(HMM, examples=[]) == []


def test_an_error_carries_its_diagnostics():
    with pytest.raises(chartwell.Error) as raised:
        Program("weight(a) = 1.\ntotal += wieght(X).").run()
    [found] = pickle.loads(pickle.dumps(raised.value)).diagnostics
    assert (found.message, found.line, found.column) == ("nothing defines wieght/1", 2, 10)
    assert "^^^^^^^^^ did you mean weight/1?" in str(raised.value)


def test_an_error_names_its_example():
    with pytest.raises(chartwell.Error, match="<examples>:2"):
        Program("goal = log(x).").run(examples=[{"x": 1}, {"x": -1}])


MEAN = Program(":- param m/0.  m := 0.  loss += (m - x) ** 2.  :- minimize loss.")


def test_training_finds_the_closed_form():
    with pytest.warns(chartwell.ChartwellWarning, match="1 example is left out") as caught:
        trained = MEAN.train(examples=[{"x": 1}, {"x": 5}, {}], held_out=[{"x": 4}], l2=2, tolerance=1e-12)
    assert caught[0].filename == __file__
    assert trained.model.value("m") == pytest.approx(2)
    assert (trained.objective, trained.held_out) == pytest.approx((1 + 9 + 4, 4))
    assert trained.history[0].objective == 26
    with pytest.raises(TypeError, match="no setting called 'iteration'"):
        MEAN.train({"x": 1}, iteration=3)


def test_a_callback_may_use_the_engine_and_stop_the_training():
    def check(state, model):
        assert MEAN.run({"x": 3}, "loss", model=model, threads=1).value("loss") == pytest.approx(state.objective)
        return state.iteration == 2

    trained = MEAN.train({"x": 3}, method="sgd", callback=check, threads=1)
    assert (trained.iteration, trained.stop) == (2, "it was interrupted")
    with pytest.raises(ZeroDivisionError):
        MEAN.train({"x": 3}, callback=lambda state, model: 1 / 0)


def test_a_pickled_program_needs_none_of_its_files(tmp_path):
    (tmp_path / "lib").mkdir()
    (tmp_path / "main.dyna").write_text('x := 1.\n:- import "lib/a.dyna".\n:- import "b.dyna".\n:- import "std:cky".')
    (tmp_path / "lib/a.dyna").write_text(':- import "../b.dyna".\nx := 3.')
    (tmp_path / "b.dyna").write_text("x := 2.  y += 1.  z += missing.")
    pickled = pickle.dumps(Program.load(tmp_path / "main.dyna"))
    for path in list(tmp_path.rglob("*.dyna")):
        path.unlink()
    program = pickle.loads(pickled)
    assert str(program.run(query=["x", "y"])) == "x = 3.\ny = 1."
    with pytest.raises(chartwell.Error, match=r"b\.dyna:1:24"):
        program.run(query="z")


def command(*words):
    return subprocess.run([sys.executable, "-m", "chartwell", *map(str, words)], capture_output=True, text=True)


def test_a_model_is_the_command_lines(tmp_path):
    data = ["--each", "examples/tagging/train.txt", "--columns", "word,pos,tag"]
    assert command("train", "std:hmm", *data, "--method", "count", "--out", tmp_path / "hmm.model").returncode == 0
    model = Program.load("std:hmm").train(examples=Corpus(data[1], ["word", "pos", "tag"]), method="count").model
    assert model == Model.load(tmp_path / "hmm.model") == pickle.loads(pickle.dumps(model))
    assert sum(value for _, value in model.rows("start")) == pytest.approx(1)
    model.save(tmp_path / "again.model")
    assert (tmp_path / "again.model").read_bytes() == (tmp_path / "hmm.model").read_bytes()


def test_the_command_has_its_exit_statuses():
    assert command("--version").stdout == f"chartwell {chartwell.__version__}\n"
    assert [command(*words).returncode for words in (["list"], ["show", "nothing"], ["run"])] == [0, 1, 2]


def test_other_threads_run_meanwhile_and_ctrl_c_stops_the_work():
    # The signal comes from a Python thread, which could not run if the GIL were held.
    program, alarm = Program(ENDLESS), threading.Timer(0.3, signal.raise_signal, [signal.SIGINT])
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        alarm.start()
        program.run(query="goal")
    signal.signal(signal.SIGINT, previous)
    assert program.run(query="n(3)").value("n", 3) == 1


def likelihood(words):
    return FORWARD.run(HMM, examples=[words] * 20)[-1].value("goal")


def test_a_forked_process_can_use_the_engine():
    expected = likelihood(WORDS)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(likelihood, [WORDS]).get(timeout=60) == expected


def test_a_program_may_declare_its_semiring():
    program = chartwell.Program(":- semiring tropical. w(a) = 2. w(b) = 3. goal += w(_) * w(_).")
    assert program.run().value("goal") == program.best()[0].value == 4
    assert program.run(semiring="real").value("goal") == 25


def test_a_warm_start_grows_when_asked():
    program = chartwell.Program(
        ":- param w/1. w(W) := 1 for word(W, _, _). loss += w(W) ** 2 for word(W, _, _). :- minimize loss."
    )
    first = program.train(examples=["a"]).model
    with pytest.warns(Warning, match="would add 1 weight"):
        assert len(program.train(examples=["a b"], model=first).model) == 1
    assert len(program.train(examples=["a b"], model=first, extend=True).model) == 2


def test_a_lattice_may_hold_probabilities(tmp_path):
    (tmp_path / "l.plf").write_text("((('a', 0.25, 1),),)")
    corpus = chartwell.Corpus(tmp_path / "l.plf", probabilities=True)
    [answers] = chartwell.Program("goal += word(_, _, _).").run(examples=corpus)
    assert answers.value("goal") == 0.25
