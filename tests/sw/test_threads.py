import subprocess
import sys
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from skycodec.runtime import threads as module
from skycodec.runtime.threads import Schedule, Stage, tapered, thread_map

#: Only a test that fails waits so long.
PATIENCE = 30


def meet(count):
    """Returns only if so many threads work at once."""
    barrier = threading.Barrier(count, timeout=PATIENCE)
    return set(thread_map(lambda _: (barrier.wait(), threading.current_thread())[1], range(count), count))


@pytest.mark.parametrize("threads", [1, 3])
def test_thread_map_keeps_order_and_raises_the_earliest_error(threads):
    assert thread_map(int, "31415926", threads) == [3, 1, 4, 1, 5, 9, 2, 6]
    with pytest.raises(ValueError, match="'x'"):
        thread_map(int, "1x2y", threads)


def test_the_caller_works_and_helpers_are_used_again():
    met = [meet(3) for _ in range(40)]
    assert all(len(some) == 3 and threading.current_thread() in some for some in met)
    assert len(set().union(*met)) < 40


def test_nested_and_concurrent_callers_finish_even_with_one_helper(monkeypatch):
    def total(n):
        return sum(thread_map(lambda k: sum(thread_map(abs, range(k), 3)), range(n), 3))

    with ThreadPoolExecutor(1) as helper, ThreadPoolExecutor(4) as callers:
        monkeypatch.setattr(module, "_helpers", lambda: helper)
        assert list(callers.map(total, [10] * 8, timeout=PATIENCE)) == [120] * 8


def test_a_stage_waits_for_just_the_tasks_that_make_its_rows():
    schedule, made, seen = Schedule(), set(), threading.Event()
    stage, reading = Stage(schedule), threading.Event()
    for top, cue in ((0, seen), (10, reading), (20, reading), (30, seen)):
        stage.add(lambda top=top, cue=cue: cue.wait(PATIENCE) and made.add(top), top)

    def read():
        reading.set()
        stage.wait(range(10, 30))
        found = set(made)
        seen.set()
        return found

    schedule.add(read)
    assert schedule.run(5)[-1] == {10, 20}


def test_a_task_does_not_go_on_after_one_that_failed():
    schedule, barrier, reached = Schedule(), threading.Barrier(2, timeout=PATIENCE), []
    schedule.add(lambda: (barrier.wait(), int("x")))
    schedule.add(lambda: (barrier.wait(), schedule.wait([0]), reached.append(1)))
    with pytest.raises(ValueError, match="'x'"):
        schedule.run(2)
    assert not reached


def test_an_interrupt_releases_and_awaits_the_helpers():
    schedule, barrier = Schedule(), threading.Barrier(2, timeout=PATIENCE)
    caller, ended = threading.current_thread(), []

    def task(other):
        barrier.wait()
        if threading.current_thread() is caller:
            raise KeyboardInterrupt
        try:
            schedule.wait([other])
        finally:
            ended.append("helper")

    for later in (partial(task, 1), partial(task, 0), partial(ended.append, "later task")):
        schedule.add(later)
    with pytest.raises(KeyboardInterrupt):
        schedule.run(2)
    assert ended == ["helper"]
    assert len(meet(2)) == 2


def test_a_late_helper_keeps_nothing_alive(monkeypatch):
    busy = threading.Event()
    with ThreadPoolExecutor(1) as helper:
        helper.submit(busy.wait, PATIENCE)
        monkeypatch.setattr(module, "_helpers", lambda: helper)
        outcome = weakref.ref(thread_map(set, ["a", "b"], 2)[0])
        alive = outcome() is not None
        busy.set()
    assert not alive


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
def test_a_forked_child_gets_helpers_and_exit_is_not_held_up():
    script = f"""
import atexit, os, threading
from skycodec.runtime.threads import thread_map
def meet():
    barrier = threading.Barrier(2, timeout={PATIENCE})
    print(sorted(thread_map(lambda _: barrier.wait(), "ab", 2)), flush=True)
meet()
if os.fork():
    os.wait()
    atexit.register(lambda: print(thread_map(int, "12", 2)))
else:
    meet()
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=2 * PATIENCE
    )
    assert done.stdout.splitlines() == ["[0, 1]", "[0, 1]", "[1, 2]"], done.stderr


@pytest.mark.parametrize("threads", [1, 2, 7])
def test_tapered_runs_cover_the_range_and_never_grow(threads):
    runs = list(tapered(range(5, 4100), threads, 64, 512))
    sizes = [len(run) for run in runs]
    assert [n for run in runs for n in run] == list(range(5, 4100))
    assert sizes == sorted(sizes, reverse=True) and sizes[0] <= 512
    assert sizes[-2] == (512 if threads == 1 else 64)
