"""Each stage of the slcc model against values worked out by other means."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skycodec_model.errors import Error
from skycodec_model.slcc import ans, bitplane, colour, context, quantiser, scan, steps, tables, wavelet
from skycodec_model.slcc.bits import Reader, join
from skycodec_model.slcc.standard_tables import STANDARD_TABLES

PROFILES = ("paper", "tuned")


def bits_of(codes):
    value, length = join(*codes)
    return f"{value:0{length}b}"[::-1]


@pytest.mark.parametrize(
    ("long", "low", "high"),
    [
        (False, np.array([-1, 2, 6, 2, -1]) / 8, np.array([-1, 2, -1]) / 2),
        (
            True,
            np.array([-1, 0, 18, -16, -63, 144, 348, 144, -63, -16, 18, 0, -1]) / 512,
            np.array([1, 0, -9, 16, -9, 0, 1]) / 16,
        ),
    ],
)
def test_lifting_is_the_textbook_filter(long, low, high):
    samples = np.random.default_rng(0).integers(-(2**20), 2**20, 64)
    halves = wavelet.forward_1d(samples, long)
    for half, taps, phase in zip(halves, (low, high), (0, 1), strict=True):
        assert np.abs(half - np.convolve(samples, taps, "same")[phase::2])[4:-4].max() < 1.5


@given(st.integers(1, 40), st.integers(1, 40), st.integers(1, 8), st.sampled_from(PROFILES))
def test_the_wavelet_is_reversible_at_any_size(height, width, levels, profile):
    plane = np.random.default_rng(height).integers(-(2**35), 2**35, (height, width))
    back = wavelet.inverse(wavelet.forward(plane, profile, levels), profile, levels, (width, height))
    assert np.array_equal(back, plane)


@pytest.mark.parametrize("profile", PROFILES)
def test_a_flat_picture_has_no_details_at_its_edges(profile):
    low, *details = wavelet.forward(np.full((37, 21), -777), profile, 4)
    assert (low == -777).all() and not any(level.any() for level in details)


@pytest.mark.parametrize("profile", PROFILES)
def test_gains_are_those_of_the_synthesis_filters(profile):
    def gain(level, half):
        halves = np.zeros((2, 32), np.int64)
        halves[half, 16] = 2**30
        for n in range(level, 0, -1):
            line = wavelet.inverse_1d(*halves, 2 * halves.shape[1], profile == "tuned" and n <= 3)
            halves = np.stack([line, 0 * line])
        return 64 * np.log2(np.linalg.norm(line / 2**30))

    for level, listed in enumerate(steps.GAINS[profile], 1):
        low, high = gain(level, 0), gain(level, 1)
        assert listed == pytest.approx((low + high, 2 * high, 2 * low), abs=0.5 if profile == "tuned" else 32)
    axes = colour.correlate(np.eye(3, dtype=np.int64) << 20, profile) / 2**20
    measured = 64 * np.log2(np.linalg.norm(axes, axis=0))
    assert steps.COLOUR_GAINS[profile] == pytest.approx(measured, abs=0.5 if profile == "tuned" else 32)


@pytest.mark.parametrize("profile", PROFILES)
def test_the_colour_transform_is_reversible_and_gray_has_no_chroma(profile):
    planes = np.random.default_rng(1).integers(-(2**31), 2**31, (3, 1000))
    assert np.array_equal(colour.correlate(colour.decorrelate(planes, profile), profile), planes)
    assert colour.decorrelate(np.array([-5, -5, -5]), profile).tolist() == [-5, 0, 0]


def test_mantissas_rise_evenly_and_their_reciprocals_are_good_to_23_bits():
    mantissas = np.array(steps.MANTISSAS)
    assert np.abs(mantissas / 2 ** (16 + np.arange(64) / 64) - 1).max() < 0.0026
    assert np.abs(mantissas * steps.RECIPROCALS - 2**32).max() < 2**9


@pytest.mark.parametrize("bits", [16, 32])
@given(code=st.integers(0, 900))
def test_the_quantiser_errs_by_less_than_a_step(bits, code):
    block = np.random.default_rng(code).integers(-(2 ** (bits + 6)), 2 ** (bits + 6), (64, 3, 2)) >> code % 23
    back = quantiser.inverse_tuned(quantiser.forward_tuned(block, [code] * 3, bits, 4), [code] * 3)
    assert np.abs(back - block).max() <= (0.88 * 2 ** (code / 64) + 0.5 if code else 0)


def test_a_lone_small_value_is_dropped_and_one_among_others_is_kept():
    block = np.zeros((16, 1, 2), np.int64)
    block[3, 0, 0] = block[10:14] = 12
    indices = quantiser.forward_tuned(block, [4 * 64], 16, 4)
    assert not indices[3].any() and indices[10:14].all()


def test_scan_orders():
    block = np.arange(1, 10).reshape(1, 3, 3)
    assert scan.forward(block, True).ravel().tolist() == [1, 4, 7, 0, 2, 5, 8, 0, 3, 6, 9, 0]
    assert scan.forward(block, False).ravel().tolist() == [1, 4, 2, 5, 7, 0, 8, 0, 3, 6, 0, 0, 9, 0, 0, 0]
    for tuned in (True, False):
        assert np.array_equal(scan.inverse(scan.forward(block, tuned), block.shape, tuned), block)


@pytest.mark.parametrize(
    ("samples", "layer", "expected"),
    [
        ([0] * 8, 1, "0"),
        ([0, 1, 0, 0, 0, 0, -1, 0], 1, "100 1 100 0 1 011 1 0"),
        ([0, 0, 0, 0, 0, -3, 0, 0], 1, "101 1 0 10 11 1 1"),
        ([0, 0, 0, 0, 7, 0, -1, 2], 1, "11000 0 1 1111111 0 0 10 1 110 0"),
        ([0, 1, 0, 0, 9, 0, 0, 0], 1, "11010 0 0 10 0 0 1 11110 1 0 00 00 00"),
        ([0, -2, 1, 0, 0, 0, 0, 0], 2, "101 00 011 100 00 00 00 00 00"),
    ],
    ids=["empty", "positions", "run-value", "quad-comma", "raw plane", "layer 2"],
)
def test_the_papers_codes_bit_by_bit(samples, layer, expected):
    codes = bitplane.encode_codeblock(np.array(samples), layer, 3)
    assert bits_of(codes) == expected.replace(" ", "")
    assert bitplane.decode_codeblock(Reader(join(*codes)), 8, layer, 3) == samples


def test_context_classes_are_half_octaves():
    classes = [context.classify(n) for n in (0, 1, 2, 3, 4, 5, 6, 8, 11, 12, 127, 128, 192, 256)]
    assert classes == [0, 1, 2, 3, 4, 4, 5, 6, 6, 7, 13, 14, 15, 16]
    assert [context.choose(n) for n in (0, 13, 14, 15, 16)] == [(0, 0), (13, 0), (14, 1), (15, 1), (14, 2)]


@given(st.integers(0, 38), st.integers(1, 60), st.sampled_from([1, 3]), st.sampled_from([None, 0, 4095]))
def test_ans_returns_any_block_and_its_states(size, slots, subbands, earlier):
    rng = np.random.default_rng(slots)
    block = rng.integers(-(2**size), 2**size, (slots, subbands, 2)) >> rng.integers(
        0, size + 1, (slots, subbands, 2)
    )
    states = [512, 777, 1023]
    reader = Reader(join(*ans.encode_block(block, states, earlier, 4, STANDARD_TABLES)))
    back, code = ans.decode_block(reader, block.shape, states, 4, STANDARD_TABLES)
    assert np.array_equal(back, block) and (code, states, reader.left) == (earlier, [512, 777, 1023], 0)


def test_ans_comes_within_a_hundredth_of_a_bit_of_its_table():
    shares = np.array(STANDARD_TABLES[5]) / tables.STATES
    shares[tables.ESCAPE] = 0
    symbols = np.random.default_rng(2).choice(64, 20000, p=shares / shares.sum())
    state, total = tables.STATES, 0
    for symbol in symbols:
        upper, lower = divmod(symbol, 8)
        code, state = ans.encode_pair(
            tables.BIN_STARTS[upper], tables.BIN_STARTS[lower], 5, state, STANDARD_TABLES
        )
        total += code.length - tables.BIN_BITS[upper] - tables.BIN_BITS[lower] - (upper > 0) - int(lower > 0)
    assert total / len(symbols) == pytest.approx(-np.log2(shares[symbols]).mean(), abs=0.01)


def test_tables_survive_the_header_and_unusable_ones_are_refused():
    assert tables.unpack(tables.pack(STANDARD_TABLES)) == STANDARD_TABLES
    with pytest.raises(Error, match="table 0 must sum"):
        tables.check([[512] + [0] * 63] * 16)
