"""A corpus in shards on the workers of a `dask.distributed` cluster.

Each thing that a worker holds is the result of a task whose inputs the scheduler keeps, so Dask computes it again
if the worker is lost. Results are joined in the order of the shards, whichever worker gives them.
"""

import warnings
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from itertools import accumulate, chain, cycle
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np
from distributed import Client, Future

from . import _core
from ._errors import Diagnostic, warn
from ._facts import Corpus, Example
from ._job import Job, Local, Predicates, Question, Remote, Sum
from ._training import Settings

__all__ = ["Shards"]

_T = TypeVar("_T")

_Total: TypeAlias = tuple[float, bytes, Diagnostic | None]

# How many shards' results one task joins.
_FAN_IN = 8


class Shards(Remote):
    """Examples on a cluster, to give as the `examples` of any question, or of training.

    Each of `parts` is a list of examples, or a `Corpus` whose file every worker can open. The answers are those
    for all the parts end to end. One part for each worker is best.
    """

    def __init__(self, client: Client, parts: Iterable[Sequence[Example] | Corpus]) -> None:
        if not (parts := list(parts)):
            raise ValueError("there must be at least one part")
        self._tasks = _Tasks(client)
        workers = cycle([[worker] for worker in sorted(client.nthreads())] or [[]])
        self._parts = [self._tasks.send(part, next(workers)) for part in parts]

    @classmethod
    def split(cls, client: Client, examples: Sequence[Example]) -> "Shards":
        """Cuts a list into as many parts as there are workers."""
        count = max(len(client.nthreads()), 1)
        ends = [len(examples) * number // count for number in range(count + 1)]
        return cls(client, [examples[ends[number] : ends[number + 1]] for number in range(count)])

    def _ask(self, job: Job, patterns: Sequence[str], question: Question[_T]) -> list[_T]:
        shards, merged, _ = self._prepare(job, patterns)
        answers = self._tasks.beside(shards, [partial(_answer, question)] * len(shards), merged)
        return list(chain.from_iterable(self._tasks.gather(answers)))

    def _record(self, job: Job, settings: Settings) -> Sum:
        shards, merged, predicates = self._prepare(job, None)
        recordings = self._tasks.beside(shards, [partial(_Recording, settings)] * len(shards), merged)
        return _Sum(self._tasks, recordings, predicates, merged.result().value)

    def _prepare(self, job: Job, patterns: Sequence[str] | None) -> tuple[list[Future], Future, Predicates]:
        """Numbers the examples, and makes the passes that corpus-level items need: for `patterns`, or to train."""
        tasks, count = self._tasks, len(self._parts)
        readings = tasks.beside(self._parts, [_Reading] * count, tasks.send(job))
        sizes, given, notes = zip(*tasks.gather(tasks.beside(readings, [_Reading.survey] * count)), strict=True)
        warn(chain.from_iterable(notes))
        predicates = sorted(set(chain.from_iterable(given)))
        starts = accumulate(sizes[:-1], initial=0)
        shards = tasks.beside(readings, [partial(_Shard, start, predicates) for start in starts])
        merged = tasks.send(None)
        while True:
            parts = tasks.beside(shards, [partial(_contribute, patterns)] * count, merged)
            more = tasks.join(_merge, parts)
            if tasks.submit(_is_empty, more).result():
                return shards, merged, predicates
            merged = tasks.submit(_merge, merged, more)


class _Box(Generic[_T]):
    """Hides a value from Dask, which would search a list or a dict for tasks."""

    def __init__(self, value: _T) -> None:
        self.value = value


class _Tasks:
    def __init__(self, client: Client) -> None:
        self.client = client

    def submit(self, work: Callable[..., object], *inputs: Future, workers: list[str] | None = None) -> Future:
        placement = {"workers": workers, "allow_other_workers": True} if workers else {}
        return self.client.submit(work, *inputs, pure=False, **placement)

    def send(self, value: object, workers: list[str] | None = None) -> Future:
        # Dask advises `scatter` for a large value, but then the value is lost with its worker.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.submit(partial(_Box, value), workers=workers)

    def beside(self, held: list[Future], works: Sequence[Callable[..., object]], *inputs: Future) -> list[Future]:
        """Calls each of `works` with one of `held`, and with `inputs`, on the worker that has it."""
        for future in held:
            # This waits for it without fetching it.
            future.exception()
        holders = self.client.who_has(held)
        return [
            self.submit(work, future, *inputs, workers=list(holders.get(future.key, ())))
            for work, future in zip(works, held, strict=True)
        ]

    def join(self, work: Callable[..., object], parts: list[Future]) -> Future:
        """Reduces `parts` in a tree whose shape follows from their number alone."""
        while len(parts) > 1:
            parts = [self.submit(work, *parts[at : at + _FAN_IN]) for at in range(0, len(parts), _FAN_IN)]
        return parts[0]

    def gather(self, futures: list[Future]) -> list[Any]:
        """An error is that of the first shard that has one."""
        return [future.result() for future in futures]


class _Reading:
    """A part, read for one job. If Dask moves it, it is read again."""

    def __init__(self, part: _Box[Local], job: _Box[Job]) -> None:
        self.part, self.job = part.value, job.value

    def __getstate__(self) -> dict[str, object]:
        return {"part": self.part, "job": self.job}

    @cached_property
    def examples(self) -> _core.Examples:
        return self.job.rules.read(self.part)

    def survey(self) -> tuple[int, Predicates, list[Diagnostic]]:
        return self.examples.count(), self.examples.predicates(), self.examples.take_notes()


class _Shard:
    """A part that knows its place in the corpus."""

    def __init__(self, start: int, predicates: Predicates, reading: _Reading) -> None:
        self.start, self.predicates, self.reading = start, predicates, reading

    def job(self, merged: _Box[bytes | None]) -> _core.Job:
        return self.reading.job.native(self.reading.examples.within(self.start, self.predicates), None, merged.value)


def _contribute(patterns: Sequence[str] | None, shard: _Shard, merged: _Box[bytes | None]) -> _Box[bytes | None]:
    return _Box(shard.job(merged).contribute(patterns))


def _merge(*parts: _Box[bytes | None]) -> _Box[bytes | None]:
    present = [part.value for part in parts if part.value is not None]
    return _Box(_core.merge(present) if present else None)


def _is_empty(part: _Box[bytes | None]) -> bool:
    return part.value is None


def _answer(question: Question[_T], shard: _Shard, merged: _Box[bytes | None]) -> list[_T]:
    return question(shard.job(merged))


class _Recording:
    """A shard's circuits, which stay on its worker between iterations. If Dask moves it, they are recorded again."""

    def __init__(self, settings: Settings, shard: _Shard, merged: _Box[bytes | None]) -> None:
        self.settings, self.shard, self.merged = settings, shard, merged

    def __getstate__(self) -> dict[str, object]:
        return {"settings": self.settings, "shard": self.shard, "merged": self.merged}

    @cached_property
    def circuits(self) -> _core.Shard:
        return self.shard.job(self.merged).shard(self.settings)

    def survey(self) -> tuple[int, Diagnostic | None]:
        return self.circuits.survey()


def _total(batch: list[int] | None, wants_gradient: bool, recording: _Recording, weights: _Box[bytes]) -> _Total:
    return recording.circuits.sum(weights.value, batch, wants_gradient)


def _add(*parts: _Total) -> _Total:
    totals, gradients, faults = zip(*parts, strict=True)
    with np.errstate(all="ignore"):
        gradient = sum(map(np.frombuffer, gradients[1:]), np.frombuffer(gradients[0]))
    return sum(totals), gradient.tobytes(), next(filter(None, faults), None)


class _Sum:
    """What the Rust driver calls on each iteration."""

    def __init__(self, tasks: _Tasks, recordings: list[Future], predicates: Predicates, merged: bytes | None) -> None:
        self.tasks, self.recordings, self.predicates, self.merged = tasks, recordings, predicates, merged
        surveys = tasks.gather(tasks.beside(recordings, [_Recording.survey] * len(recordings)))
        warn(warning for _, warning in surveys if warning)
        *self.starts, self.examples = accumulate((size for size, _ in surveys), initial=0)

    def sum(self, weights: bytes, batch: list[int] | None, wants_gradient: bool) -> _Total:
        batches = dict.fromkeys(range(len(self.starts))) if batch is None else self._batches(batch)
        works = [partial(_total, own, wants_gradient) for own in batches.values()]
        totals = self.tasks.beside([self.recordings[number] for number in batches], works, self.tasks.send(weights))
        total: _Total = self.tasks.join(_add, totals).result()
        return total

    def _batches(self, batch: list[int]) -> dict[int, list[int]]:
        """For each shard that has some of a minibatch, their positions in it."""
        batches: dict[int, list[int]] = {}
        for example in batch:
            number = bisect_right(self.starts, example) - 1
            batches.setdefault(number, []).append(example - self.starts[number])
        return dict(sorted(batches.items()))
