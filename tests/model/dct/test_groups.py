import numpy as np
import pytest

from skycodec_model.dct import groups
from skycodec_model.errors import DamageError


def example():
    values = np.zeros((2, 64), np.int64)
    values[0, [0, 1, 8, 11, 32]] = 200, -1, 1, -1, -3
    return values


def test_streams():
    streams, long_bytes = groups.forward(example())
    classes, bins, wide = ["4f00", "40", "02", ""], ["1d00", "05000000", "", "", "", ""], ["9001", "0100"]
    assert [stream.hex() for stream in streams] == classes + bins + [byte + "00" * 6 for byte in wide]
    assert long_bytes == 2


@pytest.mark.parametrize("peak", [0, 1, 2, 3, 4, 7, 8, 15, 16, 39, 40, 127, 128, 2**15, 2**46])
def test_each_side_of_each_class_comes_back(peak):
    values = np.random.RandomState(0).randint(-peak, peak + 1, (5, 64), dtype=np.int64)
    values[:, 0], values[1, 8:] = (peak, -peak, 0, peak, -peak), 0
    streams, long_bytes = groups.forward(values)
    assert np.array_equal(groups.inverse(b"".join(streams), long_bytes, 5), values)


def test_streams_must_fill_the_zone():
    data = b"".join(groups.forward(example())[0])
    for bad in (data[:-1], data + b"\0", b"\x80" + data[1:], b"\x40\0\x40\x40\x40"):
        with pytest.raises(DamageError):
            groups.inverse(bad, 2, 2)
