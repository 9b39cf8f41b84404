"""A small processor with one accumulator, and its assembler.

The rate controller does some hundred sums for each zone and has thousands of clocks for them. As a state machine,
with an adder for each sum, it takes four times the logic.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from ..cover import cover
from ..gates import counted
from ..memories import ram, rom
from ..pipeline import any_of

#: An array of variables has this many, and the output called INDEX chooses among them.
ARRAY_LENGTH = 8
INDEX = "index"


class Operation(IntEnum):
    """The first six change the accumulator by the operand."""

    LOAD, ADD, SUBTRACT, AT_MOST, AT_LEAST, SHIFT_RIGHT, STORE, OUTPUT, CALL, JUMP = range(10)


class Source(IntEnum):
    CONSTANT, VARIABLE, ELEMENT, INPUT = range(4)


class When(IntEnum):
    """A test of the accumulator. Bit 0 inverts it."""

    ALWAYS, NEVER, NEGATIVE, NOT_NEGATIVE, ZERO, NOT_ZERO = range(6)


#: `number` is a constant, an address or an input. `port` is an output, a unit, or a jump's `When`.
INSTRUCTION = data.StructLayout({"operation": 4, "source": 2, "number": signed(18), "port": 6})


class Operand(NamedTuple):
    source: Source
    number: int

    def element(self, index: int) -> "Operand":
        """One variable of an array, whatever INDEX says."""
        return Operand(Source.VARIABLE, self.number + index)


@dataclass
class Label:
    address: int = 0


@dataclass
class Program:
    """Instructions, and the names of the inputs, outputs and units that they use. Each method adds one."""

    inputs: list[str] = field(default_factory=list)
    outputs: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    #: By name, the address of an instruction that a bench must reach.
    corners: dict[str, int] = field(default_factory=dict)
    variables: int = 0
    _lines: list[tuple[Operation, Any, int]] = field(default_factory=list)

    @staticmethod
    def _number(names: list[str], name: str) -> int:
        if name not in names:
            names.append(name)
        return names.index(name)

    def variable(self) -> Operand:
        self.variables += 1
        return Operand(Source.VARIABLE, self.variables - 1)

    def array(self) -> Operand:
        start = -(-self.variables // ARRAY_LENGTH) * ARRAY_LENGTH
        self.variables = start + ARRAY_LENGTH
        return Operand(Source.ELEMENT, start)

    def _add(self, operation: Operation, operand: Any = 0, port: int = 0) -> "Program":
        """An operand is a constant, a variable, or the name of an input."""
        if isinstance(operand, str):
            operand = Operand(Source.INPUT, self._number(self.inputs, operand))
        self._lines.append((operation, operand, port))
        return self

    def load(self, operand: Any) -> "Program":
        return self._add(Operation.LOAD, operand)

    def add(self, operand: Any) -> "Program":
        return self._add(Operation.ADD, operand)

    def subtract(self, operand: Any) -> "Program":
        return self._add(Operation.SUBTRACT, operand)

    def at_most(self, operand: Any) -> "Program":
        return self._add(Operation.AT_MOST, operand)

    def at_least(self, operand: Any) -> "Program":
        return self._add(Operation.AT_LEAST, operand)

    def shift_right(self, operand: Any) -> "Program":
        return self._add(Operation.SHIFT_RIGHT, operand)

    def times(self, operand: Any) -> "Program":
        return self if operand == 1 else self.call("multiply", operand)

    def call(self, unit: str, operand: Any = 0) -> "Program":
        """Wait for a unit to work on the accumulator and the operand, and load its result."""
        return self._add(Operation.CALL, operand, self._number(self.units, unit))

    def store(self, *variables: Operand) -> "Program":
        for variable in variables:
            self._add(Operation.STORE, variable)
        return self

    def output(self, name: str) -> "Program":
        return self._add(Operation.OUTPUT, 0, self._number(self.outputs, name))

    def jump(self, label: Label, when: When = When.ALWAYS) -> "Program":
        return self._add(Operation.JUMP, label, when.value)

    def here(self, label: Label | None = None) -> Label:
        """Put a label at the next instruction."""
        label = label or Label()
        label.address = len(self._lines)
        return label

    @contextmanager
    def only(self, when: When) -> Iterator[None]:
        """The instructions inside run only if the accumulator passes the test."""
        self.jump(end := Label(), When(when.value ^ 1))
        yield
        self.here(end)

    def corner(self, name: str) -> None:
        self.corners[name] = len(self._lines)

    def words(self) -> list[int]:
        words = []
        for operation, operand, port in self._lines:
            constant = operand.address if isinstance(operand, Label) else operand
            source, number = operand if isinstance(operand, Operand) else (Source.CONSTANT, constant)
            if not -(1 << 17) <= number < (1 << 17):
                raise ValueError(f"the constant {number} does not fit in an instruction")
            fields = {"operation": int(operation), "source": int(source), "number": number, "port": port}
            words.append(INSTRUCTION.const(fields).as_bits())
        return words


class Processor(wiring.Component):
    """Runs a program from its start after a reset, at two clocks an instruction and one more for each bit shifted.

    The program and the variables take a block RAM each.

    Members
    -------
    inputs, reads
        By name, and a pulse when one is read.
    accumulator, writes
        An output takes the accumulator when its bit pulses.
    calls, operand, done, result
        A unit's bit is high until `done`, when `result` becomes the accumulator.
    """

    def __init__(self, program: Program, bits: int, inputs: Mapping[str, Any]) -> None:
        self.program = program
        super().__init__(
            {
                "inputs": In(data.StructLayout({name: inputs[name] for name in program.inputs})),
                "reads": Out(data.StructLayout(dict.fromkeys(program.inputs, 1))),
                "accumulator": Out(signed(bits)),
                "writes": Out(data.StructLayout(dict.fromkeys(program.outputs, 1))),
                "calls": Out(data.StructLayout(dict.fromkeys(program.units, 1))),
                "operand": Out(signed(bits)),
                "done": In(1),
                "result": In(signed(bits)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        program, words, accumulator = self.program, self.program.words(), self.accumulator
        # An instruction fetches its operand in one clock. It executes in the next, while its successor is decoded.
        fetching, instruction = Signal(init=1), Signal(INSTRUCTION, init={"operation": int(Operation.JUMP)})
        operation, address, index = (
            instruction.operation,
            Signal(range(len(words))),
            Signal(range(ARRAY_LENGTH)),
        )
        instructions = rom(m, "program", INSTRUCTION, words, block=True)
        write, read = ram(m, "variables", accumulator.shape(), program.variables, block=True)

        def variable_of(decoded: data.View) -> Value:
            return decoded.number[: len(read.addr)] | Mux(decoded.source == Source.ELEMENT, index, 0)

        def is_variable(decoded: data.View) -> Value:
            return (decoded.source == Source.VARIABLE) | (decoded.source == Source.ELEMENT)

        def chosen(names: list[str], number: Value) -> Value:
            return Cat(number[: len(names).bit_length()] == n for n in range(len(names)))

        tests = Cat(1, accumulator[-1], accumulator == 0, 0)
        jumps = (operation == Operation.JUMP) & (
            tests.bit_select(instruction.port[1:3], 1) ^ instruction.port[0]
        )
        next_address = Mux(jumps, instruction.number[: len(address)], address + 1)
        m.d.comb += [
            instructions.addr.eq(next_address),
            instructions.en.eq(fetching),
            read.addr.eq(variable_of(instructions.data)),
            read.used.eq(
                ~fetching & is_variable(instructions.data) & (instructions.data.operation != Operation.STORE)
            ),
            write.en.eq(fetching & (operation == Operation.STORE)),
            write.addr.eq(variable_of(instruction)),
            write.data.eq(accumulator),
        ]

        # The operand is kept inverted for all but an addition, so that the one adder can also subtract.
        held_operand, adds = Signal.like(accumulator, reset_less=True), operation == Operation.ADD
        shifts_left = Signal(range(len(accumulator)), reset_less=True)
        m.d.comb += self.operand.eq(~held_operand)
        with m.If(fetching):
            with m.If(instruction.source == Source.INPUT):
                m.d.comb += self.reads.eq(chosen(program.inputs, instruction.number))
            with m.If(operation == Operation.OUTPUT):
                m.d.comb += self.writes.eq(chosen(program.outputs, instruction.port))
            with m.If(operation == Operation.CALL):
                m.d.sync += self.calls.eq(chosen(program.units, instruction.port))
            operand = Signal.like(accumulator)
            inputs = any_of([Mux(self.reads[name], self.inputs[name], 0) for name in program.inputs])
            constant = Mux(instruction.source == Source.CONSTANT, instruction.number, 0)
            m.d.comb += operand.eq(Mux(is_variable(instruction), read.data, inputs | constant))
            m.d.sync += [
                fetching.eq(0),
                address.eq(next_address),
                held_operand.eq(Mux(adds, operand, ~operand)),
                shifts_left.eq(operand),
            ]
        with m.Elif((operation == Operation.SHIFT_RIGHT) & shifts_left.any()):
            m.d.sync += [accumulator.eq(accumulator >> 1), shifts_left.eq(counted(shifts_left, down=1))]
        with m.Elif((operation != Operation.CALL) | self.done):
            total = Signal.like(accumulator)
            m.d.comb += total.eq((Cat(1, accumulator) + Cat(~adds, held_operand))[1:])
            limits = ((operation == Operation.AT_MOST) & ~total[-1]) | (
                (operation == Operation.AT_LEAST) & total[-1]
            )
            with m.If(operation == Operation.CALL):
                m.d.sync += accumulator.eq(self.result)
            with m.Elif(adds | (operation == Operation.SUBTRACT)):
                m.d.sync += accumulator.eq(total)
            with m.Elif(limits | (operation == Operation.LOAD)):
                m.d.sync += accumulator.eq(self.operand)
            m.d.sync += [fetching.eq(1), instruction.eq(instructions.data), self.calls.eq(0)]
        with m.If(self.writes[INDEX]):
            m.d.sync += index.eq(accumulator)

        for name, corner in program.corners.items():
            cover(m, name, ~fetching & (address == corner))
        return m
