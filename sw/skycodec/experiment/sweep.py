"""Coding a picture at a rate by searching for the quantiser step, through the public interface alone.

Both sides of an experiment use steps, so that an unedited model and the product give the very same files.
Run as a script, this file serves one call with whichever `skycodec` is on the path: the baseline's.
"""

import math
import pickle
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

import skycodec

Image = NDArray[Any]
#: The step (None for lossless), the file and its picture. It is a plain tuple, to pass between revisions.
Coded = tuple[float | None, bytes, Image]

#: The search covers these octaves of the step, and ends when it is this narrow.
_FINEST_OCTAVE, _COARSEST_OCTAVE, _OCTAVE_TOLERANCE = -2.0, 40.0, 1 / 64


def step_for(image: Image, bpp: float, options: dict[str, Any]) -> float:
    """The finest step at which the fast code stays within `bpp`, or the coarsest if none does."""
    budget = bpp * image.shape[0] * image.shape[1] / 8
    span = float(image.max()) - min(float(image.min()), 0)
    fine, coarse = _FINEST_OCTAVE, min(math.log2(span + 1) + 4, _COARSEST_OCTAVE)
    while coarse - fine > _OCTAVE_TOLERANCE:
        middle = (fine + coarse) / 2
        if len(skycodec.encode(image, step=2**middle, **options)) > budget:
            fine = middle
        else:
            coarse = middle
    return 2**coarse


def code(image: Image, rates: Sequence[float | None], options: dict[str, Any]) -> list[Coded]:
    """The fast code at each rate, or lossless for None."""
    steps = [bpp and step_for(image, bpp, options) for bpp in rates]
    files = [skycodec.encode(image, step=step, lossless=step is None, **options) for step in steps]
    return [(step, data, skycodec.decode(data)) for step, data in zip(steps, files, strict=True)]


def reads(files: Sequence[tuple[bytes, Image]]) -> bool:
    """Whether the fast decoder gives each file's picture."""
    try:
        return all(np.array_equal(skycodec.decode(data), picture) for data, picture in files)
    except skycodec.Error:
        return False


def _serve() -> None:
    name, arguments = pickle.load(sys.stdin.buffer)
    try:
        answer = {"result": globals()[name](*arguments)}
    except skycodec.Error as error:
        answer = {"refusal": str(error)}
    pickle.dump(answer, sys.stdout.buffer)


if __name__ == "__main__":
    _serve()
