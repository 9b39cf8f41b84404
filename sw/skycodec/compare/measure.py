"""One codec on one image: the unit of work that a process or a cluster's worker is given."""

import math
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from skycodec import metrics
from skycodec_model.errors import Error

from .contenders import BOUNDED, CONTENDERS, Coded, Image
from .crops import Window

#: A call is repeated until it has had this much processor time.
_TIMING_SECONDS = 0.03


@dataclass(frozen=True)
class Row:
    """A line of results.csv. If the codec could not run, the figures are None and `note` says why."""

    image: str
    codec: str
    #: "lossy", "lossless" or "bounded".
    mode: str
    target_bpp: float | None
    #: "ok" or "skipped".
    status: str = "skipped"
    bytes: int | None = None
    bpp: float | None = None
    psnr: float | None = None
    peak_error: int | None = None
    uiq: float | None = None
    unique_colours: int | None = None
    cielab_error: float | None = None
    pu21_psnr: float | None = None
    #: Million samples per second of processor time.
    encode_msps: float | None = None
    decode_msps: float | None = None
    note: str = ""
    #: The bound of mode "bounded".
    max_error: int | None = None


@dataclass(frozen=True, eq=False)
class Task:
    name: str
    image: Image
    bits: int | None
    codec: str
    rates: tuple[float, ...]
    window: Window
    crop_bpp: float
    max_errors: tuple[int, ...] = ()


def _process_time() -> float:
    """That of child processes counts, since JPEG XT is a program."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def speed(call: Callable[[], object], samples: int, on_this_thread: bool = True) -> float:
    """Million samples per second of processor time, for a call that is already warm."""
    clock = time.thread_time if on_this_thread else _process_time
    start, calls, spent = clock(), 0, 0.0
    while spent < _TIMING_SECONDS:
        call()
        calls, spent = calls + 1, clock() - start
    return samples * calls / spent / 1e6


def _filled(row: Row, task: Task, coded: Coded) -> Row:
    image, back = task.image, coded.image
    worst = metrics.peak_error(image, back)
    if row.mode != "lossy" and worst > (row.max_error or 0):
        raise Error(f"its {row.mode} mode came back with errors of up to {worst}")
    return replace(
        row,
        status="ok",
        bytes=len(coded.data),
        bpp=8 * len(coded.data) / math.prod(image.shape[:2]),
        psnr=metrics.psnr(image, back),
        peak_error=worst,
        uiq=metrics.uiq(image, back) if worst else 1.0,
        unique_colours=metrics.unique_colours(back),
        cielab_error=metrics.cielab_error(image, back) if worst else 0.0,
        pu21_psnr=metrics.pu21_psnr(image, back) if worst else math.inf,
        encode_msps=speed(coded.encode, image.size, coded.on_this_thread),
        decode_msps=speed(coded.decode, image.size, coded.on_this_thread),
        note=coded.note,
    )


def measure(task: Task) -> tuple[list[Row], Image | None]:
    """A row for each rate, for lossless and for each bound; and the crop, if `crop_bpp` was reached."""
    contender = CONTENDERS[task.codec]
    rows, crop, coder = [], None, None
    for bpp in (*task.rates, None):
        row = Row(task.name, task.codec, "lossy" if bpp else "lossless", bpp)
        try:
            coder = coder or contender.bind(task.image, task.bits)
            coded = coder(bpp)
            rows.append(_filled(row, task, coded))
        except Error as error:
            rows.append(replace(row, note=str(error)))
        else:
            if bpp == task.crop_bpp:
                crop = task.window.cut(coded.image).copy()
    for bound in task.max_errors if task.codec in BOUNDED else ():
        row = Row(task.name, task.codec, "bounded", None, max_error=bound)
        try:
            rows.append(_filled(row, task, contender.bounded(task.image, task.bits, bound)))
        except Error as error:
            rows.append(replace(row, note=str(error)))
    return rows, crop
