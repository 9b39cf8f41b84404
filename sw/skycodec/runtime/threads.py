"""Spreading work over threads. The caller works too, and its helpers stay for the next call.

A caller never waits for a helper that has not begun, so calls may nest, and may come from several threads.
"""

import contextlib
import os
import threading
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Generic, TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

#: For all callers together. A helper is started only when none is idle.
_MOST_HELPERS = 256


@cache
def _helpers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_MOST_HELPERS, thread_name_prefix="skycodec")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_helpers.cache_clear)  # A child inherits no threads.


class _Abandoned(Exception):
    """Ends a task whose input will never come. The cause is raised in its place."""


class Schedule(Generic[Outcome]):
    """Tasks that start in the order in which they were added, so each may wait for earlier ones."""

    def __init__(self) -> None:
        # Each thread pulls tasks itself: a future per task would wake the caller for every one.
        self._waiting: deque[tuple[int, Callable[[], Outcome]]] = deque()
        self._outcomes: dict[int, Outcome] = {}
        self._errors: dict[int, BaseException] = {}
        self._change, self._helping, self._interrupted = threading.Condition(), 0, False

    def add(self, task: Callable[[], Outcome]) -> int:
        """Returns the task's number."""
        self._waiting.append((len(self._waiting), task))
        return len(self._waiting) - 1

    def wait(self, numbers: Iterable[int]) -> None:
        """From inside a task: go on once these earlier tasks have succeeded."""
        for number in numbers:
            with self._change:
                while number not in self._outcomes:
                    if self._interrupted or number in self._errors:
                        raise _Abandoned
                    self._change.wait()

    def run(self, threads: int) -> list[Outcome]:
        """Each task's outcome, in order, from up to `threads` threads. The earliest task's error is raised."""
        count = len(self._waiting)
        try:
            # No thread can start while the interpreter exits, or at the system's limit.
            with contextlib.suppress(RuntimeError):
                for _ in range(min(threads, count) - 1):
                    _helpers().submit(self._help)
            self._drain(Exception)
            self._join()
            if self._errors:
                raise self._errors[min(self._errors)]
            return [self._outcomes[number] for number in range(count)]
        except BaseException:
            self._waiting.clear()
            with self._change:
                self._interrupted = True
                self._change.notify_all()
            self._join()
            raise
        finally:
            # A helper that comes too late refers to this schedule, which should keep no memory alive.
            self._outcomes, self._errors = {}, {}

    def _help(self) -> None:
        with self._change:
            self._helping += 1
        self._drain(BaseException)
        with self._change:
            self._helping -= 1
            self._change.notify_all()

    def _drain(self, caught: type[BaseException]) -> None:
        while not self._errors:
            try:
                number, task = self._waiting.popleft()
            except IndexError:
                return
            try:
                self._outcomes[number] = task()
            except caught as error:
                self._errors[number] = error
            with self._change:
                self._change.notify_all()

    def _join(self) -> None:
        with self._change:
            self._change.wait_for(lambda: not self._helping)


class Stage:
    """Tasks of a schedule that make the rows of one array between them, from the top down."""

    def __init__(self, schedule: Schedule[None]) -> None:
        self._schedule = schedule
        self._tops: list[int] = []
        self._numbers: list[int] = []

    def add(self, task: Callable[[], None], top: int) -> None:
        """The task makes the rows from `top` to the next task's."""
        self._tops.append(top)
        self._numbers.append(self._schedule.add(task))

    def wait(self, rows: range) -> None:
        """From inside a later task: go on once these rows are there."""
        first = max(bisect_right(self._tops, rows.start) - 1, 0)
        self._schedule.wait(self._numbers[first : bisect_left(self._tops, rows.stop)])


def thread_map(function: Callable[[Item], Outcome], items: Iterable[Item], threads: int) -> list[Outcome]:
    """`function` of each item, in order, on up to `threads` threads. The earliest item's error is raised."""
    work = list(items)
    if threads <= 1 or len(work) <= 1:
        return [function(item) for item in work]
    schedule: Schedule[Outcome] = Schedule()
    for item in work:
        schedule.add(partial(function, item))
    return schedule.run(threads)


def tapered(whole: range, threads: int, least: int, most: int) -> Iterator[range]:
    """`whole` in runs of whole multiples of `least`, up to `most`.

    Long runs save overhead, and keep threads out of each other's pages of an output. They shorten toward the
    end, so that the threads finish together.
    """
    while whole:
        size = most if threads == 1 else min(len(whole) // (2 * threads - 1), most)
        size = max(size // least, 1) * least
        yield whole[:size]
        whole = whole[size:]
