# amaranth: UnusedElaboratable=no

from itertools import pairwise

import pytest
from amaranth import Module, Signal, signed
from amaranth.sim import Simulator
from hypothesis import given
from hypothesis import strategies as st

from skycodec_hw.dct.arithmetic import Term, signed_digits, weighted_sum


@given(st.integers(-(2**20), 2**20))
def test_signed_digits_add_up_and_are_never_neighbours(factor):
    digits = signed_digits(factor)
    assert sum(sign << shift for sign, shift in digits) == factor
    assert all(high - low > 1 for (_, low), (_, high) in pairwise(digits))


@given(st.integers(-300, 300).filter(bool), st.integers(-300, 300), st.integers(-9, 9), st.integers(0, 6))
def test_terms_follow_python_at_the_ends_of_their_range(of_a, of_b, constant, shift):
    m, a, b = Module(), Signal(signed(5)), Signal(3)
    term = (weighted_sum([(of_a, Term.of(m, a)), (of_b, Term.of(m, b))]) + constant) >> shift
    result = term.at(term.stage + 1)

    async def bench(context):
        for x, y in [(-16, 0), (15, 7), (-16, 7), (15, 0), (-1, 1)]:
            context.set(a, x)
            context.set(b, y)
            await context.tick().repeat(term.stage + 1)
            assert context.get(result) == (of_a * x + of_b * y + constant) >> shift

    simulator = Simulator(m)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()


def test_a_term_cannot_be_used_before_it_is_ready():
    x = Term.of(Module(), Signal(4))
    with pytest.raises(ValueError, match="stage 1 is not ready at stage 0"):
        (x + x).at(0)
