"""The stream bench: a component's test lists beats in and beats out, and this does the rest."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from amaranth import Const, Shape, Value
from amaranth.lib import data, wiring

from .runner import BenchError, bench_seed, check_corners, instrument, port_name, replay_hint, run_cocotb

#: Pairs of the chance of an input gap and of an output stall, per cycle.
STALLS = ((0.0, 0.0), (0.3, 0.3), (0.0, 0.7), (0.7, 0.0))
#: Cycles between a reset and the first beat, as the shell guarantees to a datapath.
SETTLE = 8


@dataclass
class Case:
    """What goes in and must come out after a reset. Ports are named as attributes, such as "table.en".

    A value is an integer, or a dict or sequence that follows the port's layout. Fields that are missing or
    None are zero in an input, and are not compared in an output.
    """

    name: str
    inputs: Mapping[str, Sequence[Any]]
    outputs: Mapping[str, Sequence[Any]]
    #: Plain inputs, held from before the reset.
    static: Mapping[str, Any] = field(default_factory=dict)
    #: Changes to plain inputs, one entry per clock, between the reset and the first beat.
    setup: Sequence[Mapping[str, Any]] = ()


def pack(shape: Any, value: Any) -> tuple[int, int]:
    """The bits of `value`, and a mask of those that it specifies."""
    if value is None:
        return 0, 0
    if isinstance(value, Mapping) or getattr(value, "ndim", isinstance(value, Sequence)):
        layout = data.Layout.cast(shape)
        bits = mask = 0
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            member = layout[key]
            item_bits, item_mask = pack(member.shape, item)
            bits |= item_bits << member.offset
            mask |= item_mask << member.offset
        return bits, mask
    plain = Shape.cast(shape)
    number, mask = int(getattr(value, "value", value)), (1 << plain.width) - 1
    if not 0 <= number + ((plain.signed << plain.width) >> 1) <= mask:
        raise BenchError(f"{number} does not fit in {plain!r}")
    return number & mask, mask


def unpack(shape: Any, bits: int) -> Any:
    """The inverse of `pack`, for messages."""
    plain = Shape.cast(shape)
    bits &= (1 << plain.width) - 1
    try:
        layout = data.Layout.cast(shape)
    except TypeError:
        return bits - ((bits >> (plain.width - 1)) << plain.width) if plain.signed else bits
    fields = {key: unpack(member.shape, bits >> member.offset) for key, member in layout}
    return list(fields.values()) if isinstance(layout, data.ArrayLayout) else fields


class _Ports:
    """A component's ports by their names in the Verilog."""

    def __init__(self, dut: wiring.Component) -> None:
        flat = {port_name(path): (member, port) for path, member, port in dut.signature.flatten(dut)}
        self.shapes = {name: member.shape for name, (member, _) in flat.items()}
        driven = [
            name
            for name, (member, port) in flat.items()
            if member.flow == wiring.In and len(Value.cast(port))
        ]
        self.at_rest = dict.fromkeys(driven, 0)
        streams = [name.removesuffix("_valid") for name in flat if name.endswith("_valid")]
        streams = [name for name in streams if f"{name}_ready" in flat and f"{name}_payload" in flat]
        self.sinks = [name for name in streams if f"{name}_ready" in self.at_rest]
        self.unstallable = [name for name in self.sinks if isinstance(flat[f"{name}_ready"][1], Const)]

    def levels(self, values: Mapping[str, Any]) -> dict[str, int]:
        return {_flat(name): pack(self.shapes[_flat(name)], value)[0] for name, value in values.items()}

    def beats(self, streams: Mapping[str, Sequence[Any]]) -> dict[str, list[tuple[int, int]]]:
        return {
            _flat(name): [pack(self.shapes[f"{_flat(name)}_payload"], beat) for beat in beats]
            for name, beats in streams.items()
        }


def _flat(name: str) -> str:
    return name.replace(".", "_")


def _difference(ports: _Ports, run: dict[str, Any], expected: dict[str, Any], result: dict[str, Any]) -> str:
    """The first thing that went wrong in a run, or nothing."""
    for name, wanted in expected.items():
        shape, beats = ports.shapes[f"{name}_payload"], result["beats"][name]
        for index, (got, (bits, mask)) in enumerate(zip(beats, wanted, strict=False)):
            if got & mask != bits:
                should = unpack(shape, bits | (got & ~mask))
                return f"beat {index} of {name} is\n  {unpack(shape, got)}, but should be\n  {should}"
        if len(beats) > len(wanted):
            return f"{name} gave an extra beat after {len(wanted)}: {unpack(shape, beats[len(wanted)])}"
    if result["violations"]:
        return result["violations"][0]
    progress = {name: (result["sent"][name], len(beats)) for name, beats in run["inputs"].items()}
    progress |= {name: (len(result["beats"][name]), len(beats)) for name, beats in expected.items()}
    if any(done < total for done, total in progress.values()):
        counts = ", ".join(f"{name} {done} of {total}" for name, (done, total) in progress.items())
        return f"nothing moved after cycle {result['cycles']}; beats so far: {counts}"
    return ""


def run_streams(
    dut: wiring.Component,
    cases: Sequence[Case],
    *,
    stalls: Sequence[tuple[float, float]] = STALLS,
    seed: int = 0,
    uncovered: Collection[str] = (),
    patience: int = 2000,
) -> dict[str, int]:
    """Run every case under every pair of `stalls`, and return each case's cycles under the first pair.

    Every input beat must be taken, and an output stream that a case does not list must stay silent. The
    bench fails if nothing moves for `patience` cycles, or if a corner (see `skycodec_hw.cover`) is never
    reached and its name does not start with one of `uncovered`.
    """
    seed = bench_seed(seed)
    ports = _Ports(dut)
    runs, checks = [], []
    for case in cases:
        inputs = {name: [bits for bits, _ in beats] for name, beats in ports.beats(case.inputs).items()}
        expected: dict[str, Any] = {name: [] for name in ports.sinks} | ports.beats(case.outputs)
        setup = [ports.at_rest | ports.levels(case.static) | {"rst": 1}, {"rst": 0}]
        setup += [*map(ports.levels, case.setup), *[{}] * SETTLE]
        for gap, stall in stalls:
            counts = {name: len(beats) for name, beats in expected.items()}
            run = {"inputs": inputs, "outputs": counts, "setup": setup, "gap": gap, "stall": stall}
            runs.append(run | {"unstallable": ports.unstallable, "seed": f"{seed} {case.name} {gap} {stall}"})
            checks.append((case.name, expected))

    verilog, corners = instrument(dut)
    report = run_cocotb(
        verilog, f"{__package__}.drivers.streams", {"runs": runs, "patience": patience}, seed=seed
    )
    cycles: dict[str, int] = {}
    for run, (name, expected), result in zip(runs, checks, report["results"], strict=True):
        if difference := _difference(ports, run, expected, result):
            where = f"case {name!r} with gaps {run['gap']} and stalls {run['stall']}"
            raise BenchError(f"{where}: {difference}\n{replay_hint(seed)}")
        cycles.setdefault(name, result["cycles"])
    check_corners(corners, report["covered"], uncovered)
    return cycles
