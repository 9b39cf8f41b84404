"""Feed mutated streams to every parser, with Numba's bounds checking on.

Most mutations get fresh CRCs and a fresh END check, so that they reach the codecs. A case passes if it ends
in a result of the promised shape or in `skycodec.Error`. Case number n depends on n and the seed alone.
`--link` runs the cases of `link_fuzz` instead.
"""

import argparse
import faulthandler
import itertools
import json
import multiprocessing
import os
import random
import signal
import sys
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any

import skycodec
from skycodec.runtime import executors
from skycodec.stream import views
from skycodec_model.header import CODECS

from . import link_fuzz
from .mutations import Specimen, specimens

#: Of CPU time, so that a busy machine is no hang. It is long enough for the kernels to compile.
HANG_SECONDS = 300
#: Small, so that a mutated size is refused instead of taking long.
LIMITS = skycodec.Limits(pixels=1 << 13, samples=1 << 15, metadata_bytes=1 << 16)
ALL_CODECS = (*CODECS, "twolayer")
#: Stands in the list of codecs for the cases of `link_fuzz`.
LINK = "link"


def _selection(rng: random.Random) -> dict[str, Any]:
    choices = {
        "reduce": rng.randrange(4),
        "region": (rng.randrange(6), rng.randrange(6), rng.randrange(1, 9), rng.randrange(1, 9)),
        "layers": 1,
        "components": [rng.randrange(2)],
    }
    return {name: value for name, value in choices.items() if rng.random() < 0.4}


def _decode(data: bytes, **options: Any) -> None:
    for frame in skycodec.decode_frames(data, threads=1, limits=LIMITS, **options):
        assert frame.image.ndim in (2, 3) and frame.image.size, frame.image.shape


def _whole(data: bytes, rng: random.Random) -> None:
    _decode(data)


def _part(data: bytes, rng: random.Random) -> None:
    _decode(data, **_selection(rng))


def _salvage(data: bytes, rng: random.Random) -> None:
    _decode(data, salvage=True, **(_selection(rng) if rng.random() < 0.3 else {}))


def _rows(data: bytes, rng: random.Random) -> None:
    decoder, cut = (
        skycodec.StreamDecoder(layers=rng.choice([None, 1]), limits=LIMITS),
        rng.randrange(len(data) + 1),
    )
    blocks = decoder.push(data[:cut]) + decoder.push(data[cut:])
    decoder.close()
    for _, group in itertools.groupby(blocks, lambda rows: rows.frame):
        frame = list(group)
        assert sum(len(rows.image) for rows in frame) == frame[0].shape[0]
        assert all(rows.image.shape[1:] == rows.shape[1:] for rows in frame)


def _live(data: bytes, rng: random.Random) -> None:
    decoder, cut = skycodec.StreamDecoder(salvage=True, limits=LIMITS), rng.randrange(len(data) + 1)
    for rows in decoder.push(data[:cut]) + decoder.push(data[cut:]) + decoder.close():
        assert rows.image.shape == rows.shape


def _merge(data: bytes, rng: random.Random) -> None:
    json.dumps(skycodec.missing(data, limits=LIMITS))
    _decode(skycodec.merge([data[: rng.randrange(len(data) + 1)], data], limits=LIMITS))


def _info(data: bytes, rng: random.Random) -> None:
    json.dumps(skycodec.info(data, limits=LIMITS), allow_nan=False)


def _extract(data: bytes, rng: random.Random) -> None:
    _decode(skycodec.extract(data, limits=LIMITS, **_selection(rng)))


def _join(data: bytes, rng: random.Random) -> None:
    skycodec.join(*skycodec.split_layers(data, limits=LIMITS), limits=LIMITS)


OPERATIONS: dict[Callable[[bytes, random.Random], None], int] = {
    _whole: 6,
    _salvage: 5,
    _live: 2,
    _merge: 1,
    _part: 3,
    _rows: 2,
    _info: 1,
    _extract: 1,
    _join: 1,
}


def run_case(pool: list[Specimen], seed: int, number: int) -> tuple[str, str]:
    """The case's codec, and "accepted" or "refused". Anything else is raised."""
    rng = random.Random((seed << 40) | number)
    if not pool:
        return LINK, "accepted" if link_fuzz.run_case(rng) else "refused"
    (specimen,) = rng.choices(pool, [specimen.weight for specimen in pool])
    data = specimen.mutated(rng, pool)
    views.MANY_PACKETS = rng.choice((0, 200))  # Else tiny frames would never take the path of large ones.
    (operation,) = rng.choices(list(OPERATIONS), list(OPERATIONS.values()))
    try:
        operation(data, rng)
    except skycodec.Error as error:
        # A kernel's failed bounds check must not pass for a refusal.
        if isinstance(error.__cause__ or error.__context__, IndexError):
            raise
        return specimen.codec, "refused"
    return specimen.codec, "accepted"


def _work(codecs: list[str], seed: int, numbers: range, current: Any, results: Any) -> None:
    """One process's share. `current` tells the parent which case it was on, should it die."""
    warnings.simplefilter("ignore", skycodec.DamageWarning)
    warnings.simplefilter("error", RuntimeWarning)
    faulthandler.enable()
    faulthandler.register(signal.SIGPROF, chain=True)  # Says where it was, and ends the process.
    pool, tally, faults = (
        specimens([name for name in codecs if name != LINK]),
        Counter[tuple[str, str]](),
        dict[str, str](),
    )
    for done, number in enumerate(numbers):
        current.value = number
        if done % 100 == 0:
            signal.setitimer(signal.ITIMER_PROF, HANG_SECONDS)
        try:
            tally[run_case(pool, seed, number)] += 1
        except Exception as error:
            tally["any", "faults"] += 1
            place = traceback.extract_tb(error.__traceback__)[-1]
            faults.setdefault(f"{place.filename}:{place.lineno}", f"case {number}\n{traceback.format_exc()}")
    signal.setitimer(signal.ITIMER_PROF, 0)
    results.send((tally, faults))


def fuzz(
    codecs: list[str], seed: int, numbers: range, jobs: int
) -> tuple[Counter[tuple[str, str]], list[str]]:
    """Outcomes by codec, and one report for each place that failed."""
    from tqdm import tqdm

    context, workers = multiprocessing.get_context("spawn"), []
    for job in range(jobs):
        current, (receiver, sender) = context.RawValue("q", numbers.start), context.Pipe(duplex=False)
        process = context.Process(
            target=_work, args=(codecs, seed, numbers[job::jobs], current, sender), daemon=True
        )
        process.start()
        sender.close()
        workers.append((process, current, receiver))
    tally, faults = Counter[tuple[str, str]](), dict[str, str]()
    with tqdm(total=len(numbers), unit=" cases", disable=None) as bar:
        for process, current, receiver in workers:
            while not receiver.poll(1):
                bar.update(current.value - numbers.start - bar.n)
            try:
                counts, found = receiver.recv()
            except EOFError:
                process.join()
                counts = Counter({("any", "faults"): 1})
                found = {process.name: f"case {current.value} crashed or hung: status {process.exitcode}"}
            tally, faults = tally + counts, found | faults
    return tally, list(faults.values())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=1_000_000)
    parser.add_argument("--first", type=int, default=0, help="the first case's number")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--codecs", nargs="+", choices=ALL_CODECS, default=list(ALL_CODECS))
    parser.add_argument("--jobs", type=int, default=executors.cores())
    parser.add_argument("--link", dest="codecs", action="store_const", const=[LINK], help="fuzz the receiver")
    args = parser.parse_args()
    os.environ["NUMBA_BOUNDSCHECK"] = "1"  # For the workers, which have yet to load Numba.
    started = time.monotonic()
    tally, faults = fuzz(args.codecs, args.seed, range(args.first, args.first + args.cases), args.jobs)
    for codec in args.codecs:
        print(f"{codec:11}{tally[codec, 'accepted']:8} accepted{tally[codec, 'refused']:8} refused")
    print(f"{tally.total()} cases in {time.monotonic() - started:.0f} s, {tally['any', 'faults']} faults")
    for report in faults:
        print(report)
    if faults:
        same = f"--seed {args.seed} " + (
            "--link" if LINK in args.codecs else f"--codecs {' '.join(args.codecs)}"
        )
        print(f"To repeat case N: python -m tools.fuzz {same} --first N --cases 1 --jobs 1")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
