"""Hands dask a few hearts at a time, and saves what comes back.

A heart is one task that builds its subject, and tasks that depend on it: one for each monodomain
beat, or for 32 eikonal ones. With no more eikonal beats than that, one task does all. Dask places
the tasks, moves them to idle workers and retries errors. Only about as many hearts as there are
workers are submitted at once, which bounds the memory of the workers, scheduler and client.
"""

import asyncio
import itertools
import math
import queue
import uuid
from collections import deque
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from distributed import Future, KilledWorker

from ectopy.cluster.plan import Plan
from ectopy.cluster.pools import Workers
from ectopy.cluster.progress import Progress
from ectopy.cluster.store import Store
from ectopy.cluster.tasks import (
    COMPILING,
    BeatResult,
    Sites,
    TaskConfig,
    beats_task,
    build_task,
    heart_task,
)
from ectopy.errors import EXPECTED, error_text

RETRIES = 2  # of a task that raises
SHARED_LOSSES, LOSSES = 2, 5  # of a beat with its worker: until it runs alone; until it has failed


@dataclass(eq=False)
class _Batch:
    """Beats of one heart that are submitted together."""

    heart: str  # its subject's name
    sites: Sites
    losses: int = 0
    subject: Future | None = None
    pending: set[Sites] = field(default_factory=set)  # by task
    lost: set[str] = field(default_factory=set)

    @property
    def built(self) -> bool:
        """Whether a worker holds its subject."""
        return self.subject is not None and self.subject.status == "finished"

    @property
    def ending(self) -> bool:
        """On its last task. The next heart is submitted now, so that its worker never waits."""
        return self.built and len(self.pending) == 1 < len(self.sites)


class Dispatcher:
    """Runs the beats in `todo`; `failures` then says which gave no result, and why."""

    def __init__(
        self,
        workers: Workers,
        plan: Plan,
        store: Store,
        config: TaskConfig,
        todo: dict[str, Sites],
        progress: Progress,
    ) -> None:
        self.workers, self.plan, self.store = workers, plan, store
        self.config, self.progress = config, progress
        self.failures: dict[tuple[str, str], str] = {}
        self._sources = dict(zip(plan.names, plan.study.sources, strict=True))
        self._left = {heart: len(sites) for heart, sites in todo.items()}
        self._waiting = deque(_Batch(heart, sites) for heart, sites in todo.items())
        self._suspects: deque[_Batch] = deque()  # one of them may be what kills workers
        self._active: set[_Batch] = set()
        self._built: set[str] = set()  # hearts whose subject has been seen whole
        self._arrivals: queue.SimpleQueue[tuple[_Batch, Sites, Any]] = queue.SimpleQueue()
        self._serial = itertools.count()

    def run(self) -> None:
        """Return when every beat is saved or has failed."""
        self.workers.client.subscribe_topic(
            COMPILING, lambda event: self.progress.compiles(event[1])
        )
        try:
            while self._left:
                workers = self.workers.tend(self._tasks_left())
                self.progress.tick(workers)
                self._built.update(batch.heart for batch in self._active if batch.built)
                submitted = workers > 0 and self._submit_next(workers)
                self._receive_all(wait_s=0 if submitted else 0.2)
        except Exception:
            self.workers.check_connection()  # dask has many errors for a scheduler that has gone
            raise
        self.workers.client.unsubscribe_topic(COMPILING)

    def _tasks_left(self) -> int:
        """At least this many: a task never has beats of two hearts."""
        return max(len(self._left), math.ceil(self.progress.left / self.config.beats_a_task))

    def _submit_next(self, workers: int) -> bool:
        if self._waiting and sum(not b.ending for b in self._active) <= workers + workers // 4:
            line = self._waiting
        elif self._suspects and not self._active:
            line = self._suspects
        else:
            return False
        self._submit(line[0])
        self._active.add(line.popleft())
        return True

    def _submit(self, batch: _Batch) -> None:
        client, token = self.workers.client, uuid.uuid4().hex
        options = {"retries": RETRIES, "priority": -next(self._serial)}
        shares = self.config.shares(batch.sites)
        source = self._sources[batch.heart]
        files = {} if isinstance(source, int) else self.plan.files(source)
        if self.config.in_one_task(batch.sites):
            whole = partial(heart_task, self.config, source, files, batch.sites)
            self._await(batch, shares, [client.submit(whole, key=f"heart-{token}", **options)])
            return
        build = partial(build_task, self.config, source, files)
        batch.subject = client.submit(build, key=f"subject-{token}", **options)
        # A task group for each share. Dask would deal out one large group of a few hearts' beats
        # to all workers, wherever their subjects are; and it never forgets a group.
        keys = [(f"beat-{number}", token) for number in range(len(shares))]
        subjects = [batch.subject] * len(keys)
        beats = client.map(partial(beats_task, self.config), subjects, shares, key=keys, **options)
        self._await(batch, shares, beats)

    def _await(self, batch: _Batch, shares: list[Sites], futures: list[Future]) -> None:
        batch.pending = set(shares)
        for sites, future in zip(shares, futures, strict=True):
            self.workers.client.loop.add_callback(self._fetch, batch, sites, future)

    async def _fetch(self, batch: _Batch, sites: Sites, future: Future) -> None:
        """Unlike `as_completed`, this also reports a task that fails while it is being fetched."""
        try:
            result = await self.workers.client.gather(future, asynchronous=True)
        except (Exception, asyncio.CancelledError) as error:
            result = error.with_traceback(None)
        self._arrivals.put((batch, sites, result))

    def _receive_all(self, wait_s: float) -> None:
        try:
            self._receive(*self._arrivals.get(timeout=wait_s))
        except queue.Empty:
            return
        for _ in range(self._arrivals.qsize()):
            self._receive(*self._arrivals.get())

    def _receive(self, batch: _Batch, sites: Sites, result: Any) -> None:
        outcomes = result if isinstance(result, list) else [result] * len(sites)
        for site, outcome in zip(sites, outcomes, strict=True):
            self._record(batch, site, outcome)
        batch.pending.remove(sites)
        if not batch.pending:
            self._close(batch)

    def _record(self, batch: _Batch, site: str, result: Any) -> None:
        if isinstance(result, BeatResult):
            self.store.save(batch.heart, site, result)
            self._built.add(batch.heart)
            self.progress.done += 1
            self._settle(batch.heart)
        elif isinstance(result, KilledWorker | CancelledError | asyncio.CancelledError):
            batch.lost.add(site)
        else:
            self.workers.check_connection()
            self._fail(batch.heart, site, _cause(result))

    def _close(self, batch: _Batch) -> None:
        self._active.remove(batch)
        batch.subject = None  # the last reference: the workers now drop it
        if not batch.lost:
            return
        self.workers.recount()
        lost = tuple(site for site in batch.sites if site in batch.lost)
        losses = batch.losses + 1 if lost == batch.sites else 1  # in a row, with nothing done
        if losses == 1:
            self.progress.warn(
                f"{batch.heart}: {len(lost)} of its beats were cut off, and will run again"
            )
        if losses < SHARED_LOSSES:
            self._waiting.appendleft(_Batch(batch.heart, lost, losses))
        elif losses < LOSSES:
            self._suspects.extendleft(_Batch(batch.heart, (site,), losses) for site in lost)
        else:
            self._give_up(batch, whole_heart=batch.heart not in self._built)

    def _give_up(self, batch: _Batch, whole_heart: bool) -> None:
        others = [other for other in self._suspects if whole_heart and other.heart == batch.heart]
        for other in others:
            self._suspects.remove(other)
        cause = f"its worker died {LOSSES} times; give workers more memory or wall time"
        for beat in (batch, *others):
            self._fail(beat.heart, beat.sites[0], cause)

    def _fail(self, heart: str, site: str, cause: str) -> None:
        where = f"{heart}, site {site}: "
        self.failures[heart, site] = cause = cause.removeprefix(where)
        self.progress.failed += 1
        self.progress.warn(where + cause)
        self._settle(heart)

    def _settle(self, heart: str) -> None:
        self._left[heart] -= 1
        if not self._left[heart]:
            del self._left[heart]


def _cause(error: BaseException) -> str:
    return error_text(error) if isinstance(error, EXPECTED) else f"{type(error).__name__}: {error}"
