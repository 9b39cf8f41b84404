"""A script as hex files and a plain Verilog bench, for simulators without Python."""

import re
import shutil
from collections.abc import Iterable, Sequence
from importlib import resources
from pathlib import Path

from skycodec_hw.config import CoreConfig
from skycodec_hw.core import core_verilog
from skycodec_hw.tools import run
from skycodec_model.errors import Error

from .drivers.wire import PATIENCE, Beats, Sent
from .frames import Frame
from .script import Script

#: The steps that bench.v knows, by their number there.
STEPS = ("reset", "stall", "write", "expect", "wait_irq", "send", "wait_sent", "receive", "idle")


def script_for(config: CoreConfig, frames: Sequence[Frame], stall: float = 0.0) -> Script:
    script = Script(config)
    script.stall(stall, stall)
    script.code(frames)
    return script


def _input_lines(beats: Beats) -> list[str]:
    digits = 2 * len(beats.data) // len(beats)
    return [f"{marks:x}_{word:0{digits}x}" for marks, word in zip(beats.marks, beats.words(), strict=True)]


def _output_lines(packets: Iterable[Sent], size: int) -> list[str]:
    lines = []
    for data, dest in packets:
        for start in range(0, len(data), size):
            beat, last = data[start : start + size], start + size >= len(data)
            word = int.from_bytes(beat, "little")
            lines.append(f"{2 * dest + last:x}_{2 ** len(beat) - 1:0{size // 4}x}_{word:0{2 * size}x}")
    return lines


def _write(address: int, value: int, accepted: bool = True, size: int = 4) -> tuple[int, int, int]:
    return address, value, ((not accepted) << 4) | (2**size - 1)


def files(script: Script) -> dict[str, str]:
    """The text of the core, its bench and the bench's three hex files, by name."""
    config = script.config
    commands: list[str] = []
    stimulus: list[str] = []
    expected: list[str] = []
    for step, *arguments in script.steps:
        address = value = extra = 0
        if step == "reset" and commands:
            raise ValueError("the exported bench cannot reset a core twice")
        if step == "stall":
            value, extra = (int(chance * 2**16) for chance in arguments)
        elif step == "write":
            address, value, extra = _write(*arguments)
        elif step == "expect":
            address, value, extra = (*arguments, 0xFFFFFFFF)[:3]
        elif step == "send":
            stimulus += _input_lines(*arguments)
            value = len(stimulus)
        elif step == "receive":
            expected += _output_lines(arguments[0], config.bus_bits // 8)
            value = len(expected)
        elif step == "idle":
            (value,) = arguments
        name = next((f" {each.name}" for each in script.registers if each.address == address), "")
        note = step + name * (step in ("write", "expect"))
        commands.append(f"{STEPS.index(step):x}_{address:03x}_{value:08x}_{extra:08x} // {note}")

    values = {
        "TOP": config.top,
        "IN_BITS": config.pixel_bus_bits,
        "OUT_BITS": config.bus_bits,
        "COMMANDS": len(commands),
        "INPUTS": max(len(stimulus), 1),
        "OUTPUTS": max(len(expected), 1),
        "PATIENCE": PATIENCE + config.quiet_cycles,
        "ICARUS": icarus_command(config),
    }
    bench = (resources.files(__package__) / "bench.v").read_text()
    tables = {
        "commands": ("step, address, value, mask or strobes", commands),
        "stimulus": ("{tlast, tuser}, tdata", stimulus or ["0"]),
        "expected": ("{tdest, tlast}, tkeep, tdata", expected or ["0"]),
    }
    return {
        f"{config.top}.v": core_verilog(config),
        f"{config.top}_tb.v": re.sub(r"@(\w+)@", lambda match: str(values[match[1]]), bench),
        **{
            f"{config.top}_{name}.hex": "\n".join([f"// {columns}", *lines, ""])
            for name, (columns, lines) in tables.items()
        },
    }


def icarus_command(config: CoreConfig) -> str:
    return f"iverilog -o bench {config.top}_tb.v {config.top}.v && vvp bench"


def run_icarus(config: CoreConfig, folder: Path, sources: Sequence[str | Path] = ()) -> str:
    """Run the bench in `folder` on the core there, or on other `sources`, and return its verdict."""
    if not shutil.which("iverilog"):
        raise Error("this needs Icarus Verilog, but iverilog was not found")
    top = f"{config.top}_tb"
    run(
        "Icarus",
        ["iverilog", "-s", top, "-o", "bench", f"{top}.v", *(sources or [f"{config.top}.v"])],
        folder,
    )
    printed = run("Icarus", ["vvp", "-n", "bench"], folder)
    return next((line for line in printed.splitlines() if line.startswith(("PASS", "FAIL"))), printed)
