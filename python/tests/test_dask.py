import os
import random
import signal

import pytest
from distributed import Client, LocalCluster

import chartwell
from chartwell import Corpus, Program
from chartwell.dask import Shards

CRF = Program.load("std:crf", "std:features/window")
HMM = Program.load("std:hmm")


def start_cluster():
    return LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )


@pytest.fixture(scope="module")
def client(loopback_only):
    with start_cluster() as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="module")
def tagged():
    """The two halves have some words and tags in common, and some not."""
    generator, corpus = random.Random(0), []
    for number in range(40):
        tags = generator.choices("ABC" if number < 20 else "BCD", k=generator.randint(1, 7))
        words = [generator.choice([tag.lower(), "x"]) + str(generator.randrange(6)) for tag in tags]
        corpus.append(chartwell.sentence(words, pos=[word[0] for word in words], tag=tags))
    return corpus


def assert_same(spread, alone):
    objectives = [[state.objective for state in trained.history] for trained in (spread, alone)]
    assert objectives[0] == pytest.approx(objectives[1], rel=0, abs=1e-9)
    assert [item for item, _ in spread.model] == [item for item, _ in alone.model]
    assert dict(spread.model) == pytest.approx(dict(alone.model), abs=1e-8)


@pytest.mark.parametrize(
    ("program", "settings"),
    [
        (CRF, {"method": "lbfgs", "l2": 1, "iterations": 10}),
        (CRF, {"method": "adam", "batch_size": 16, "iterations": 2}),
        (HMM, {"method": "count", "smoothing": 0.5}),
        (HMM, {"method": "em", "iterations": 3}),
        (HMM, {"method": "viterbi-em", "iterations": 2, "smoothing": 0.1}),
    ],
)
def test_two_workers_train_as_one_machine_does(client, tagged, program, settings):
    spread, alone = (
        program.train(examples=examples, held_out=tagged[:3], **settings)
        for examples in (Shards.split(client, tagged), tagged)
    )
    assert_same(spread, alone)
    assert spread.held_out == pytest.approx(alone.held_out, abs=1e-9)


def test_workers_keep_their_circuits(client, tagged):
    def recordings(dask_worker):
        return [id(held.__dict__["circuits"]) for held in dask_worker.data.values() if "circuits" in dir(held)]

    seen = []
    CRF.train(
        examples=Shards.split(client, tagged), iterations=5, callback=lambda *_: seen.append(client.run(recordings))
    )
    assert all(len(held) == 1 for held in seen[-1].values())
    assert all(held == seen[-1] for held in seen[1:])


STATISTICS = Program("""
:- corpus count/1, longest/0, average/0, rare/1, last/1.
count(W) += word(W, _, _).
longest  max= N for length(N).
average  mean= N for length(N).
rare(T)  += tag(T, I, _) for word(W, I, _), count(W) < 5.
last(T)  := 0 for tag(T, _, _).
last(T)  := 1 for tag(T, _, N), length(N), N == longest.
goal += $example + $training + average.
goal += count(W) * rare(T) * (1 + last(T)) for word(W, I, _), tag(T, I, _).
""")


def test_corpus_level_items_are_those_of_the_whole_corpus(client, tagged):
    parts = [[], *(tagged[at : at + 4] for at in range(0, 40, 4))]
    shards = Shards(client, parts)
    assert STATISTICS.run(examples=shards) == STATISTICS.run(examples=tagged)
    show = "label(T, I)"
    assert HMM.sample(examples=shards, n=2, show=show) == HMM.sample(examples=tagged, n=2, show=show)
    spread, alone = (HMM.grad_sum(examples=examples, wrt="move(S, T)") for examples in (shards, tagged))
    assert dict(spread.counts) == pytest.approx(dict(alone.counts))


def test_workers_read_their_own_files(client, tmp_path):
    paths = [os.path.abspath(f"examples/tagging/{name}.txt") for name in ("train", "test")]
    with open(paths[0]) as first, open(paths[1]) as second:
        (tmp_path / "both.txt").write_text(first.read() + "\n" + second.read())
    *parts, whole = (Corpus(path, "word,pos,tag") for path in [*paths, tmp_path / "both.txt"])
    model = HMM.train(examples=whole, method="count").model
    spread, alone = (HMM.best(examples=examples, model=model) for examples in (Shards(client, parts), whole))
    assert spread == alone


def test_errors_and_warnings_come_back_from_the_workers(client):
    shards = Shards(client, [[{"x": 1}, {}], [{"x": 0}]])
    with pytest.raises(chartwell.Error, match="the examples give y two values, 1 and 0"):
        Program(":- input x/0.  :- corpus y/0.  y = x.").run(examples=shards)
    program = Program(":- param p/0.  p := 1.  :- maximize log(p * x) - p.")
    with pytest.warns(chartwell.ChartwellWarning) as caught:
        assert program.train(examples=shards).objective == -1
    assert any("probability zero" in str(note.message) and "<examples>:3" in str(note.message) for note in caught)
    program = Program(":- param p/0.  p := 1.  :- maximize -log(p * x).")
    with (
        pytest.warns(chartwell.ChartwellWarning, match="1 example is left out"),
        pytest.raises(chartwell.Error, match=r"the objective is inf on this example\s+--> <examples>:3"),
    ):
        program.train(examples=shards)


def test_training_outlives_a_worker(client, tagged):
    killed = []

    def kill(state, model):
        if state.iteration == 3:
            killed.append(min(client.run(os.getpid).values()))
            os.kill(killed[0], signal.SIGKILL)

    settings = {"l2": 1, "iterations": 10, "tolerance": 0}
    spread = CRF.train(examples=Shards.split(client, tagged), callback=kill, **settings)
    assert killed[0] not in client.run(os.getpid).values()
    assert_same(spread, CRF.train(examples=tagged, **settings))
