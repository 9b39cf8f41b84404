import numpy as np

from skycodec.dct.blocks import load_rows, store_rows
from skycodec.runtime import simd
from skycodec.runtime.jit import kernel
from skycodec.runtime.simd import view

A, B = np.random.RandomState(0).randint(-(2**31), 2**31, (2, 8)).astype(np.int32)


@kernel(_nrt=False)
def arithmetic(a, b, out):
    x, y = simd.load(a, 0, 8), simd.load(b, 0, 8)
    simd.store(out, 0, simd.join((x * y + 1, 5 - x, x >> 3, simd.minimum(x, y), simd.below(x, y))))
    simd.store(out, 40, view(x, np.uint32) >> 3)
    simd.store(out, 48, simd.join((simd.multiply_high(x, y), simd.multiply_high_rounded(x, y))))


@kernel(_nrt=False)
def moves(block):
    store_rows(block, 0, simd.transpose(load_rows(block, 0)))
    bits = simd.nonzero_bits(simd.load(block, 0, 64) & 32)
    return bits, simd.trailing_zeros(bits)


def test_lanes_keep_their_width_and_sign():
    out, product = np.zeros((8, 8), np.int64), A.astype(np.int64) * B
    arithmetic(A, B, out)
    expected = [A * B + 1, 5 - A, A >> 3, np.minimum(A, B), -1 * (A < B), A.view(np.uint32) >> 3]
    assert np.array_equal(out, [*expected, product >> 32, (product + 2**31) >> 32])


def test_transpose_and_masks():
    block = np.arange(64, dtype=np.int32).reshape(8, 8)
    assert moves(block) == (0xF0F0F0F0F0F0F0F0, 4)
    assert np.array_equal(block.T.ravel(), np.arange(64))
