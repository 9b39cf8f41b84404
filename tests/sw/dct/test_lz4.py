import random

import lz4.block
import numpy as np

from skycodec.dct import lz4 as ours
from skycodec.runtime.jit import kernel
from skycodec_model.dct import dictionary


@kernel
def from_python(data, out, size):
    return ours.inflate(data, 0, len(data), out, size)


def inflate(block, size):
    out = np.full(size + ours.SLACK + 8, 0xA5, np.uint8)
    valid = from_python(np.frombuffer(block, np.uint8), out, size)
    assert np.all(out[-8:] == 0xA5)
    return out[:size].tobytes() if valid else None


def plain(rng):
    """Literals and matches of every kind of length and distance."""
    data = b""
    for _ in range(rng.randrange(6)):
        data += rng.randbytes(rng.choice((0, 1, 14, 15, 16, 17, 270, 600)))
        data += (data[-rng.choice((1, 2, 15, 16, 17, 200)) :] * 600)[: rng.choice((4, 18, 19, 33, 274, 529))]
    return data


def test_the_library_s_blocks_come_back():
    rng = random.Random(0)
    for data in (plain(rng) for _ in range(1000)):
        assert inflate(dictionary.forward(data), len(data)) == data


def test_a_changed_block_is_refused_or_read_as_the_library_reads_it():
    rng, accepted = random.Random(1), 0
    for data in (plain(rng) for _ in range(10_000)):
        block, size = bytearray(dictionary.forward(data)), max(len(data) + rng.choice((0, 0, 0, 1, -1)), 0)
        block[rng.randrange(len(block))] = rng.choice((0, 1, 15, 240, 255, rng.randrange(256)))
        block = bytes(block[: rng.choice((len(block), len(block), rng.randrange(len(block))))])
        if (found := inflate(block, size)) is not None:
            assert found == lz4.block.decompress(block, uncompressed_size=size)
            accepted += 1
    assert 1000 < accepted < 9000
