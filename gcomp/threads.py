"""The parts of one fit, side by side in threads. numpy lets go of the interpreter's lock on long arrays."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import partial
from operator import call
from threading import Event, get_ident
from typing import TypeVar

from gcomp.parallel import quiet

LEAST_UNITS = 8_000
"""With fewer, threads spend their time waiting for the lock."""
USUAL = 2
"""Each thread holds a tape, so more would cost memory that nobody asked for."""
PATIENCE = 2.0
"""Seconds before progress shows."""

T = TypeVar("T")
R = TypeVar("R")
_abandoned: ContextVar[Event | None] = ContextVar("abandoned", default=None)
_redraw: ContextVar[Callable[[], None]] = ContextVar("redraw", default=lambda: None)


class _Abandoned(BaseException):
    pass


def number(n_jobs: int | None, units: int) -> int:
    """How many threads to use. A negative `n_jobs` counts back from all cores, as in joblib."""
    if units < LEAST_UNITS:
        return 1
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return min(USUAL, cores) if n_jobs is None else n_jobs if n_jobs > 0 else max(cores + 1 + n_jobs, 1)


def each(task: Callable[[T], R], items: Sequence[T], workers: int) -> list[R]:
    """`task(item)` for each item. As in a loop, the earliest error is raised. It, or an interrupt, stops the rest."""
    if min(workers, len(items)) < 2:
        return [task(item) for item in items]
    abandoned = Event()

    def work(item: T) -> R:
        _abandoned.set(abandoned)
        checkpoint()
        return _quietly(partial(task, item))

    with ThreadPoolExecutor(workers, "gcomp") as pool:
        try:
            futures = [pool.submit(copy_context().run, work, item) for item in items]
            for future in futures:
                while wait([future], 0.1).not_done:
                    _redraw.get()()
                future.result()
            return [future.result() for future in futures]
        finally:
            abandoned.set()


def behind(tasks: Iterable[Callable[[], R]], has_thread: bool) -> list[R]:
    """Each task's result. With a thread to spare, one task runs there while this thread makes the next."""
    if not has_thread:
        return list(map(call, tasks))
    futures: list[Future[R]] = []
    with ThreadPoolExecutor(1, "gcomp") as pool:
        for task in tasks:
            if futures:
                futures[-1].result()  # Each waiting task would hold its memory.
            futures.append(pool.submit(copy_context().run, _quietly, task))
    return [future.result() for future in futures]


def _quietly(task: Callable[[], R]) -> R:
    with quiet():
        return task()


def checkpoint() -> None:
    """End this thread's task, if nobody waits for it any more."""
    if (abandoned := _abandoned.get()) and abandoned.is_set():
        raise _Abandoned


@contextmanager
def progress(total: int, wanted: bool | None) -> Iterator[Callable[[int], object]]:
    """A bar for a fit that turns out to be long, and the function that advances it."""
    if wanted is False or not (wanted or (sys.stderr and sys.stderr.isatty())):
        yield lambda steps: None
        return
    from tqdm import tqdm

    owner, steps = get_ident(), deque[int]()

    def advance(done: int = 0) -> None:
        # Under RStudio the stream writes through R, which any other thread would crash.
        steps.append(done)
        while steps and get_ident() == owner:
            bar.update(steps.popleft())

    # With miniters=1, tqdm's own watching thread never draws either.
    with tqdm(None, "fitting", total, leave=False, file=sys.stderr, miniters=1, unit="step", delay=PATIENCE) as bar:
        token = _redraw.set(advance)
        try:
            yield advance
        finally:
            _redraw.reset(token)
