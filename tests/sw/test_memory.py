import numpy as np
import pytest

import skycodec
from skycodec.runtime import memory


def test_scratch_is_used_again_only_after_its_last_view():
    array = memory.scratch((100, 1000), np.int32)
    address, corner = array.ctypes.data, array[3:].T[:2].view(np.uint32)[0].data
    del array
    other = memory.scratch((100, 1000), np.int32)
    assert other.ctypes.data != address
    del corner
    assert memory.scratch((500_000,), np.uint8).ctypes.data == address


def test_retained_memory_is_bounded():
    arrays = [memory.scratch((size << 20,), np.uint8) for size in (60, 60, 30, 30, 9, 200, 1, 1)]
    arrays.clear()
    assert memory.RETAINED_BYTES // 4 < memory.retained() <= memory.RETAINED_BYTES


def test_a_result_is_ordinary_and_starts_on_a_huge_page():
    array = memory.result((1501, 1000, 3), np.uint16)
    assert (array.shape, array.dtype) == ((1501, 1000, 3), np.uint16)
    assert array.flags.c_contiguous and array.flags.writeable and array.ctypes.data % 2**21 == 0


@pytest.mark.parametrize("codec", ["dct", "slcc"])
def test_a_picture_that_is_kept_survives_later_decodes(codec):
    dark, bright = (skycodec.encode(np.full((1100, 2000), value, np.uint16), codec) for value in (0, 4096))
    corner = skycodec.decode(dark)[-8:, -8:]
    assert all(skycodec.decode(bright).all() for _ in range(2)) and not corner.any()


def test_an_arena_hands_out_a_rest_only_if_it_is_long_enough():
    arena = memory.Arena()
    first = arena.take(1000)
    arena.give_back(first[900:])
    second = arena.take(1000)
    assert second.ctypes.data == first.ctypes.data + 900
    arena.give_back(second[-999:])
    third = arena.take(1000)
    assert len(third) >= 1000 and not np.shares_memory(first, third)


@pytest.mark.parametrize("pairs", [500, 2**24])
def test_blank_bytes_are_filled_in_place(pairs):
    stream = memory.blank_bytes(2 * pairs)
    with stream.getbuffer() as out:
        out[:], address = b"ab" * pairs, np.asarray(out).ctypes.data
    data = stream.getvalue()
    assert data == b"ab" * pairs and np.frombuffer(data, np.uint8).ctypes.data == address
