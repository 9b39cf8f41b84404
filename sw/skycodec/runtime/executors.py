"""Where batch work runs: on this machine, or on a Dask cluster. Both are `concurrent.futures` executors."""

import argparse
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager
from typing import TypeVar

from skycodec_model.errors import Error

from ..extras import require

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

CONNECT_SECONDS = 10


def cores() -> int:
    """The number of processors that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def add_arguments(parser: argparse._ActionsContainer) -> None:
    """Give a command the options of `executor`."""
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=int, metavar="N", help="tasks at a time (default: one per core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")


@contextmanager
def executor(
    jobs: int | None = None, scheduler: str | None = None, *, processes: bool = False
) -> Iterator[Executor]:
    """Local threads, local `processes`, or the Dask cluster at `scheduler`.

    Threads suit work that is mostly our kernels, which release the GIL. Dask runs a lost worker's tasks
    again elsewhere, so tasks must be safe to repeat. Tasks that have not started are dropped on exit.
    """
    if jobs is not None and jobs < 1:
        raise Error(f"jobs must be at least 1, not {jobs}")
    with ExitStack() as stack:
        pool: Executor
        if scheduler is not None:
            distributed = require("distributed", "dask")
            try:
                client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError) as error:
                raise Error(f"cannot reach the Dask scheduler at {scheduler}: {error}") from error
            # Tasks read and write files, so equal arguments do not mean equal results.
            pool = stack.enter_context(client).get_executor(pure=False)
            stack.callback(pool.shutdown, wait=False)
        else:
            if processes:
                import multiprocessing
                from concurrent.futures import ProcessPoolExecutor

                # Forking a process that has threads can deadlock.
                pool = ProcessPoolExecutor(jobs or cores(), multiprocessing.get_context("spawn"))
            else:
                pool = ThreadPoolExecutor(jobs or cores())
            stack.callback(pool.shutdown, cancel_futures=True)
        yield pool


def completed(
    pool: Executor,
    function: Callable[[Item], Outcome],
    items: Iterable[Item],
    *,
    label: str = "tasks",
    progress: bool = True,
) -> Iterator[tuple[Item, Future[Outcome]]]:
    """Run `function` on every item, and yield each item with its future as it finishes."""
    from tqdm import tqdm

    futures = {pool.submit(function, item): item for item in items}
    with tqdm(total=len(futures), unit=f" {label}", disable=not (progress and futures)) as bar:
        for future in as_completed(futures):
            bar.update()
            yield futures.pop(future), future
