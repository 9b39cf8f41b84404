"""The payload of HOLES packets and the coder of its planes."""

import numpy as np
import pytest

from skycodec.holes import index_coder, payload
from skycodec.holes.restore import Restorer
from skycodec_model.errors import DamageError
from skycodec_model.header import Header, View


def decode_by_the_book(code, height, width, indices):
    """docs/holes.md#index-planes, word for word."""
    low, high, value, rest = 0, 2**32 - 1, int.from_bytes(code[:4].ljust(4, b"\0"), "big"), iter(code[4:])
    counts, plane, repeats = {}, {}, {}

    def decide(*context):
        nonlocal low, high, value
        ones, total = counts.get(context, (0, 0))
        middle = low + (high - low) * (65536 * (5 * ones + 2) // (5 * total + 4)) // 65536
        yes = value <= middle
        low, high = (low, middle) if yes else (middle + 1, high)
        while low >> 24 == high >> 24:
            low, high, value = (
                256 * n % 2**32 + byte for n, byte in ((low, 0), (high, 255), (value, next(rest, 0)))
            )
        counts[context] = (ones // 2 + yes, total // 2 + 1) if total == 4096 else (ones + yes, total + 1)
        return yes

    def sample(y, x):
        def at(up, right):
            return plane.get((y - up, x + right), 0)

        a, b, c = at(0, -1), at(1, 0), at(1, -1)
        nine = [(0, -1), (0, -2), (1, -2), (1, -1), (1, 1), (1, 2), (2, -1), (2, 0), (2, 1)]
        if decide("above", b == 0, *(at(*place) == b for place in nine)):
            return b
        if indices == 2:
            return 1 - b
        if a != b and decide("left", c == b, c == a, at(0, -2) == a, at(1, 1) == a):
            return a
        bits = []
        for _ in range((indices - 1).bit_length()):
            bits.append(decide("tree", *bits))
        prediction = sorted([a, b, a + b - c])[1] if indices > 32 else 0
        return (int("".join("01"[bit] for bit in bits), 2) + prediction) % indices

    for y in range(height):
        for x in range(width):
            span = x // 32
            if x % 32 == 0:
                repeats[y, span] = decide(
                    "span", repeats.get((y, span - 1), True), repeats.get((y - 1, span), True)
                )
            plane[y, x] = plane.get((y - 1, x), 0) if repeats[y, span] else sample(y, x)
    return np.array(list(plane.values())).reshape(height, width)


@pytest.mark.parametrize(
    ("shape", "indices"), [((1, 1), 2), ((90, 70), 2), ((9, 33), 3), ((20, 40), 32), ((20, 9), 300)]
)
def test_planes_are_coded_as_documented(shape, indices):
    rng = np.random.default_rng(indices)
    blocky = rng.integers(0, indices, shape).repeat(7, 0).repeat(40, 1)[: shape[0], : shape[1]]
    noise = rng.integers(0, indices, shape)
    for plane in (blocky, noise, np.where(rng.random(shape) < 0.02, noise, 0)):
        code = index_coder.encode(plane, indices)
        np.testing.assert_array_equal(index_coder.decode(code, *shape, indices), plane)
        np.testing.assert_array_equal(decode_by_the_book(code, *shape, indices), plane)


@pytest.mark.parametrize("max_bytes", [40, 236, 1 << 20])
def test_boxes_of_any_size_give_any_view_in_any_blocks_of_rows(max_bytes):
    rng = np.random.default_rng(1)
    samples = rng.integers(-(2**15), 2**15, (21, 19, 12), np.int16)
    exact = rng.random(samples.shape) < np.linspace(-0.2, 1.2, 12)
    header = Header(codec="slcc", version=2, height=21, width=19, bands=12, signed=True)
    payloads = list(payload.write(samples, exact, (0, 0, 0), [], max_bytes))
    assert max(map(len, payloads)) <= max_bytes
    for view in (header.full_view, View(1, (3, 5, 15, 14), (7, 2))):
        left, top, right, bottom = view.window
        expected = np.where(exact, samples, 5)[:: 1 << view.reduce, :: 1 << view.reduce]
        image, restorer = np.full(view.shape, 5, np.int16), Restorer(header, view, reversed(payloads))
        assert [restorer.mend(rows) for rows in np.array_split(image, 3)] == [[], [], []]
        np.testing.assert_array_equal(image, expected[top:bottom, left:right, view.components])


def test_a_mutated_payload_is_refused_or_harmless():
    rng = np.random.default_rng(2)
    header = Header(codec="slcc", version=2, height=9, width=11, bands=3)
    samples = rng.integers(0, 4, (9, 11, 3), np.uint16)
    (good,) = payload.write(samples, samples > 0, (0, 0, 0), [3], 1000)
    refused = 0
    for _ in range(1000):
        bad = bytearray(good)
        bad[rng.integers(len(bad))] = rng.integers(256)
        try:
            Restorer(header, header.full_view, [bytes(bad)]).mend(samples.copy())
        except DamageError:
            refused += 1
    assert 0 < refused < 1000
