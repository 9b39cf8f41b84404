"""The same top level in Verilator, from its camera pins to its UART pin."""

import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import Error
from skycodec_sim import verilator

from .design import BLANK_LINES, CLOCK_HZ, OUTPUT_BUFFER, TOP, UART_BITS_PER_BYTE, Settings, verilog

#: The simulated camera's pixel clock, unless the lines need a faster one.
CAMERA_HZ = 13_500_000
_ALARMS = {4: "the core reported an error", 8: "the camera's FIFO overflowed"}


def listen(
    settings: Settings, frames: Sequence[NDArray[Any]], *, pattern_frames: int = 0, optimise: str = "-O1"
) -> bytes:
    """What a serial port hears when the camera sends `frames`, or in the time of so many of the pattern's.

    The pattern never stops, so the last frame that it began may be cut off.
    """
    program = verilator.build(verilog(settings), TOP, Path(__file__).with_suffix(".cpp"), optimise=optimise)
    line_seconds, lines = settings.line_clocks / CLOCK_HZ, settings.height + BLANK_LINES
    camera_clocks = max(round(CAMERA_HZ * line_seconds), settings.width + 8)
    waiting = min(OUTPUT_BUFFER, 2 * settings.width * settings.height * settings.bpp / 8)
    seconds = (BLANK_LINES + lines * (pattern_frames or len(frames))) * line_seconds
    seconds += waiting * UART_BITS_PER_BYTE / settings.baud
    timing = (
        CLOCK_HZ,
        camera_clocks / line_seconds,
        settings.baud,
        settings.width,
        settings.height,
        camera_clocks,
    )
    done = subprocess.run(
        [program, *map(str, (*timing, lines, seconds, pattern_frames))],
        input=b"".join(np.asarray(frame, "=u2").tobytes() for frame in frames),
        capture_output=True,
    )
    if done.returncode:
        raise Error(f"the simulation failed with status {done.returncode}")
    if alarms := [text for led, text in _ALARMS.items() if int(done.stderr) & led]:
        raise Error(f"the LEDs show that {' and '.join(alarms)}")
    return done.stdout
