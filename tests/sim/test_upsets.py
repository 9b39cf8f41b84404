"""Parity on memories, and the campaign of bit flips."""

import pytest
from amaranth import Fragment
from amaranth.lib import memory
from amaranth.sim import Simulator

from skycodec_hw.memories import Ram, protected
from tools import upsets


class Exposed(Ram):
    def _storage(self, stored_bits):
        self.words = memory.Memory(shape=stored_bits, depth=self.depth, init=[])
        return [self.words]


@pytest.mark.parametrize("samples", [False, True])
def test_every_flipped_bit_of_a_used_word_is_reported(samples):
    ram = Exposed(20, 4, samples=samples)
    write, read = ram.write_port(), ram.read_port()
    with protected() as found:
        simulator = Simulator(Fragment.get(ram, None))
    (upset,) = found.in_samples if samples else found.in_control

    async def bench(context):
        for flip, used in [(0, 1), (1, 0), *((1 << bit, 1) for bit in range(21))]:
            context.set(read.used, 0)
            context.set(write.data, 0xA5C3F ^ (flip >> 3))
            context.set(write.en, 1)
            await context.tick()
            context.set(write.en, 0)
            context.set(ram.words.data[0], context.get(ram.words.data[0]) ^ flip)
            context.set(read.used, used)
            await context.tick().repeat(3)
            assert context.get(upset) == bool(flip and used)

    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()


@pytest.mark.hardware
@pytest.mark.slow
@pytest.mark.parametrize("core", ["dct", "slcc"])
def test_no_flip_in_a_protected_memory_is_silent(core):
    tally = upsets.campaign(core).run(200, memories=True)
    assert upsets.faults(tally) == []
    assert tally.outcomes["reported"] > 10


@pytest.mark.hardware
@pytest.mark.slow
def test_without_parity_flips_are_silent():
    assert upsets.campaign("dct", protect=False).run(50, memories=True).outcomes["silent"] > 5
