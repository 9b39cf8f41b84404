"""Runs a module of cocotb tests on a design, and turns its failures into one exception."""

import os
import pickle
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Collection
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from amaranth import Cat, ClockDomain, Fragment, Module, Signal, Value
from amaranth.lib import wiring

from skycodec_hw import cover
from skycodec_hw.tools import need
from skycodec_hw.verilog import convert

from . import verilator

TOP = "bench"


class BenchError(AssertionError):
    """The hardware did not do what was expected."""


def bench_seed(seed: int) -> int:
    """SKYCODEC_SEED if it is set, so that CI can vary the stalls and a failure can be replayed."""
    return int(os.environ.get("SKYCODEC_SEED") or seed)


def _current_test() -> str:
    return os.environ.get("PYTEST_CURRENT_TEST", "").removesuffix(" (call)")


def _output_file(variable: str, suffix: str) -> Path | None:
    """A file named after the current test, in the folder that an environment variable names, if it does."""
    if not (folder := os.environ.get(variable)):
        return None
    os.makedirs(folder, exist_ok=True)
    return Path(folder, re.sub(r"[^\w.-]+", "_", _current_test() or TOP)[-200:] + suffix)


def wave_file() -> Path | None:
    """Where the current bench should write its waveform, if SKYCODEC_WAVES asks for one."""
    return _output_file("SKYCODEC_WAVES", ".vcd")


def replay_hint(seed: int) -> str:
    """How to see a failure again, with a waveform."""
    command = f"pytest -m '' {shlex.quote(_current_test())}" if _current_test() else "<the same command>"
    return f"Seed {seed}. For a waveform, run: SKYCODEC_SEED={seed} SKYCODEC_WAVES=build/waves {command}"


def instrument(dut: wiring.Component, *, own_clock: bool = False) -> tuple[str, list[str]]:
    """Verilog of `dut` with one more output, `covered`, and the names of the corners that its bits record.

    The bits survive a reset. A design with `own_clock` has the ports `aclk` and `aresetn`.
    """
    with cover.collect() as corners:
        fragment = Fragment.get(dut, None)
    m = Module()
    m.submodules.dut = fragment
    domain = ClockDomain("recording" if own_clock else "sync")
    m.domains += domain
    ports = [domain.clk, domain.rst]
    if own_clock:
        m.d.comb += [domain.clk.eq(dut.aclk), domain.rst.eq(~dut.aresetn)]
        ports = []
    for path, member, port in dut.signature.flatten(dut):
        inner = Value.cast(port)
        if len(inner):
            outer = Signal(len(inner), name=port_name(path))
            if member.flow == wiring.Out:
                m.d.comb += outer.eq(inner)
            elif isinstance(inner, Signal):
                m.d.comb += inner.eq(outer)
            ports.append(outer)
    covered = Signal(len(corners) + 1, reset_less=True)
    with m.If(~domain.rst):
        m.d[domain.name] += covered.eq(covered | Cat(Cat(hits).any() for hits in corners.values()))
    return convert(m, TOP, [*ports, covered]), list(corners)


def port_name(path: Collection[Any]) -> str:
    """The name of a port in the instrumented Verilog."""
    return "_".join(map(str, path))


def check_corners(corners: list[str], covered: int, excused: Collection[str]) -> None:
    """Report the corners that were reached, and fail on any other that no prefix in `excused` matches."""
    reached = [name for bit, name in enumerate(corners) if (covered >> bit) & 1]
    print("".join(f"reached: {name}\n" for name in reached), end="")
    if missed := [name for name in corners if name not in reached and not name.startswith(tuple(excused))]:
        raise BenchError(f"corners never reached: {'; '.join(missed)}")


def run_cocotb(verilog: str, module: str, job: Any, *, seed: int) -> dict[str, Any]:
    """Run the tests in `module`, which get `job` from `load_job`, and return what they gave to `report`."""
    need("cocotb", "sim")
    import find_libpython
    from cocotb_tools import config

    waves = wave_file()
    libraries = [f"-Wl,-rpath,{config.libs_dir}", f"-L{config.libs_dir}", "-lcocotbvpi_verilator"]
    main = config.share_dir / "lib" / "verilator" / "verilator.cpp"
    program = verilator.build(verilog, TOP, main, vpi=True, trace=bool(waves), flags=libraries)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "job.pickle").write_bytes(pickle.dumps(job))
        env = os.environ | {
            "GPI_USERS": f"{find_libpython.find_libpython()};{config.pygpi_entry_point()}",
            "PYGPI_PYTHON_BIN": sys.executable,
            "PYTHONPATH": os.pathsep.join(os.path.abspath(path) for path in sys.path),
            "COCOTB_TOPLEVEL": TOP,
            "COCOTB_TEST_MODULES": module,
            "COCOTB_RANDOM_SEED": str(seed),
            "COCOTB_RESULTS_FILE": "results.xml",
            "COCOTB_TRUST_INERTIAL_WRITES": "1",
            "COCOTB_REWRITE_ASSERTION_FILES": "",
            "COCOTB_LOG_LEVEL": "WARNING",
        }
        command = [str(program), "+verilator+rand+reset+2", f"+verilator+seed+{seed % 2**30 + 1}"]
        done = subprocess.run(
            command + ["--trace"] * bool(waves), cwd=folder, env=env, capture_output=True, text=True
        )
        for product, target in (("dump.vcd", waves), ("results.xml", _output_file("SKYCODEC_JUNIT", ".xml"))):
            if target and (folder / product).exists():
                shutil.copy(folder / product, target)
        if failures := _failures(folder / "results.xml", done):
            raise BenchError("\n".join([*failures[:5], replay_hint(seed)]))
        return pickle.loads((folder / "report.pickle").read_bytes())


def _failures(results: Path, done: subprocess.CompletedProcess[str]) -> list[str]:
    log = (done.stdout + done.stderr)[-4000:]
    cases = list(ElementTree.parse(results).iter("testcase")) if results.exists() else []
    if not cases:
        return [f"the simulator ran no test (status {done.returncode}):\n{log}"]
    return [
        f"{case.get('name')}: {failure.get('message') or failure.get('error_msg') or log}"
        for case in cases
        for failure in (*case.iter("failure"), *case.iter("error"))
    ]
